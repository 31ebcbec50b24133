"""JSON objects to rows in one validating pass: as lines, in arrays, or printed over many lines.

Beyond the standard, it takes what common writers emit: NaN and Infinity (as empty), nginx's `\\xNN`
escape, and commas between objects. Whether strings are UTF-8 is checked where they are used.
"""

import numpy as np

from sketchstream.inputs.scan import rows as cell
from sketchstream.inputs.scan.json_pattern import (
    Pattern,
    conclude,
    follow,
    forget,
    new_pattern,
    note,
)
from sketchstream.inputs.scan.json_tokens import NULL, scalar_end, string_end
from sketchstream.inputs.scan.keys import ROOT, KeyTable, key_below, key_table
from sketchstream.inputs.scan.rows import FULL, CellRows, clear_row, close_row, fill_rows, keep
from sketchstream.inputs.scan.text import (
    CLOSE_ARRAY,
    CLOSE_OBJECT,
    COLON,
    COMMA,
    NEWLINE,
    OPEN_ARRAY,
    OPEN_OBJECT,
    QUOTE,
    find,
    peek,
    skip_blanks,
    skip_padding,
)
from sketchstream_core.arrays import I64, U8, U64Out
from sketchstream_core.compiled import kernel, leaf
from sketchstream_core.text_column import TextColumn

_IN_ARRAY = np.uint64(0)
_NO_KEYS = key_table(())


def json_rows(spans: TextColumn, table: KeyTable, nesting: int) -> CellRows:
    """A row for each value. Broken JSON is a faulty row that runs to the end of its first line."""
    memory = np.empty(nesting, np.uint64), new_pattern()
    return fill_rows(spans, table.slots, lambda rows: _split(*spans, table, rows, *memory))


def json_values(data: bytes, nesting: int) -> list[tuple[int, int, str | None]]:
    """The start and end of each value, and why it is not a sound object, if it is not."""
    rows = json_rows(TextColumn.of([data]), _NO_KEYS, nesting)
    reasons = json_faults(nesting)
    found = zip(rows.starts.tolist(), rows.ends.tolist(), rows.faults.tolist(), strict=True)
    return [(start, end, reasons.get(fault)) for start, end, fault in found]


def json_faults(nesting: int) -> dict[int, str]:
    return {
        cell.NOT_JSON: "not valid JSON",
        cell.NOT_AN_OBJECT: "not a JSON object",
        cell.TOO_DEEP: f"nested more than {nesting} levels deep (limits.nesting)",
    }


@kernel
def _split(
    data: U8,
    starts: I64,
    ends: I64,
    table: KeyTable,
    rows: CellRows,
    parents: U64Out,
    pattern: Pattern,
) -> int:
    row = 0
    for span in range(len(starts)):
        end = ends[span]
        at = _next_value(data, starts[span], end)
        while at < end:
            if row == len(rows.starts):
                return FULL
            clear_row(rows, row, table.slots)
            stop = follow(pattern, data, at, end, table, rows, row)
            fault = cell.SOUND
            if stop < 0:
                clear_row(rows, row, table.slots)
                stop, fault = _scan_value(data, at, end, table, rows, row, parents, pattern)
            if fault == cell.SOUND:
                fault = _fault_around(data, at, stop, end)
            if fault == cell.NOT_JSON or fault == cell.TOO_DEEP:
                stop = find(data, at, end, NEWLINE)
            close_row(rows, row, span, at, stop, fault)
            row += 1
            at = _next_value(data, stop, end)
    return row


@leaf
def _next_value(data: U8, at: int, end: int) -> int:
    """Pass over the punctuation of an array of objects, which a file's chunks may share out."""
    while True:
        at = skip_blanks(data, at, end)
        byte = peek(data, at, end)
        if byte == OPEN_ARRAY:
            first = peek(data, skip_blanks(data, at + 1, end), end)
            if first != OPEN_OBJECT and first != CLOSE_ARRAY and first != -1:
                return at
        elif byte != COMMA and byte != CLOSE_ARRAY:
            return at
        at += 1


@leaf
def _fault_around(data: U8, start: int, stop: int, end: int) -> int:
    """Judge a well-formed value by what it is and by what follows it on its line."""
    byte = peek(data, skip_padding(data, stop, end, NEWLINE), end)
    if byte not in (-1, NEWLINE, COMMA, CLOSE_ARRAY, OPEN_OBJECT, OPEN_ARRAY):
        return cell.NOT_JSON
    return cell.SOUND if peek(data, start, end) == OPEN_OBJECT else cell.NOT_AN_OBJECT


@leaf
def _scan_value(
    data: U8,
    at: int,
    end: int,
    table: KeyTable,
    rows: CellRows,
    row: int,
    parents: U64Out,
    pattern: Pattern,
) -> tuple[int, int]:
    """Keep one value's wanted members, and learn its pattern. Returns its end and its fault."""
    depth = 0
    key = np.uint64(ROOT)
    steps = 0
    text_at = at
    forget(pattern)
    while at >= 0:
        opener = peek(data, at, end)
        entered = False
        note(pattern, steps, text_at, at, key, opener in (OPEN_OBJECT, OPEN_ARRAY))
        steps += 1
        if opener in (OPEN_OBJECT, OPEN_ARRAY):
            if depth == len(parents):
                return at, cell.TOO_DEEP
            parents[np.uint64(depth)] = key | np.uint64(1) if opener == OPEN_OBJECT else _IN_ARRAY
            depth += 1
            start = at
            stop = at
            text_at = at
            kind = cell.NESTED
            at = skip_blanks(data, at + 1, end)
            entered = peek(data, at, end) != opener + (CLOSE_OBJECT - OPEN_OBJECT)
        else:
            start, stop, at, kind = scalar_end(data, at, end)
            if at < 0:
                break
            text_at = at
        if kind != NULL:
            keep(data, table, rows, row, key, start, stop, kind)
        if not entered:
            at, depth = _leave(data, at, end, parents, depth)
            if depth == 0:
                conclude(pattern, steps, text_at, at)
                return at, cell.SOUND
        if at >= 0:
            at, key = _member(data, at, end, parents[np.uint64(depth - 1)])
    return at, cell.NOT_JSON


@leaf
def _leave(data: U8, at: int, end: int, parents: U64Out, depth: int) -> tuple[int, int]:
    """Close what ends after a value. Returns the position past the next comma, or -1."""
    while depth:
        at = skip_blanks(data, at, end)
        byte = peek(data, at, end)
        if byte == COMMA:
            return skip_blanks(data, at + 1, end), depth
        if byte != (CLOSE_ARRAY if parents[np.uint64(depth - 1)] == _IN_ARRAY else CLOSE_OBJECT):
            return -1, depth
        at += 1
        depth -= 1
    return at, depth


@leaf
def _member(data: U8, at: int, end: int, parent: np.uint64) -> tuple[int, np.uint64]:
    """Where a container's next value starts, or -1, and its key."""
    if parent == _IN_ARRAY:
        return at, parent
    if peek(data, at, end) != QUOTE:
        return -1, parent
    stop, _ = string_end(data, at + 1, end)
    if stop < 0:
        return -1, parent
    colon = skip_blanks(data, stop + 1, end)
    if peek(data, colon, end) != COLON:
        return -1, parent
    return skip_blanks(data, colon + 1, end), key_below(parent, data, at + 1, stop)
