"""Lines of key=value to rows, as logfmt, Heroku, FortiGate and iptables write them."""

import numpy as np

from sketchstream.inputs.scan import rows as cell
from sketchstream.inputs.scan.json_tokens import string_end
from sketchstream.inputs.scan.keys import ROOT, KeyTable, key_below
from sketchstream.inputs.scan.rows import FULL, CellRows, clear_row, close_row, fill_rows, keep
from sketchstream.inputs.scan.text import (
    CLOSE_ARRAY,
    COLON,
    NEWLINE,
    OPEN_ARRAY,
    QUOTE,
    SPACE,
    find,
    peek,
    skip_blanks,
    trim_end,
)
from sketchstream_core.arrays import I64, U8
from sketchstream_core.compiled import kernel, leaf
from sketchstream_core.text_column import TextColumn

_EQUALS = ord("=")


def pair_rows(spans: TextColumn, table: KeyTable) -> CellRows:
    """A row for each line that is not blank. A word without a value, as SYN, is its own value."""
    return fill_rows(spans, table.slots, lambda rows: _split(*spans, table, rows))


@kernel
def _split(data: U8, starts: I64, ends: I64, table: KeyTable, rows: CellRows) -> int:
    row = 0
    for span in range(len(starts)):
        at = skip_blanks(data, starts[span], ends[span])
        while at < ends[span]:
            if row == len(rows.starts):
                return FULL
            line_end = find(data, at, ends[span], NEWLINE)
            end = trim_end(data, at, line_end)
            clear_row(rows, row, table.slots)
            close_row(rows, row, span, at, end, cell.SOUND)
            # An ICMP error quotes the packet that caused it, as [SRC=... ], with the same keys.
            while at < end:
                name, name_end, start, stop, kind = _pair(data, at, end)
                if name > at and start > name:
                    break
                key = key_below(np.uint64(ROOT), data, name, name_end)
                keep(data, table, rows, row, key, start, stop, kind)
                at = skip_blanks(data, stop + 1, end)
            row += 1
            at = skip_blanks(data, line_end, ends[span])
    return row


@leaf
def _word_end(data: U8, at: int, end: int, mark: int) -> int:
    while peek(data, at, end) > SPACE and peek(data, at, end) != mark:
        at += 1
    return at


@leaf
def _pair(data: U8, at: int, end: int) -> tuple[int, int, int, int, int]:
    """The spans of a key and of its value, and the value's kind."""
    name = at + (peek(data, at, end) == OPEN_ARRAY)
    name_end = _word_end(data, name, end, _EQUALS)
    if peek(data, name_end, end) != _EQUALS:
        if name_end > name and peek(data, name_end - 1, end) in (CLOSE_ARRAY, COLON):
            name_end -= 1
        return name, name_end, name, name_end, cell.BARE
    start = name_end + 1
    if peek(data, start, end) != QUOTE:
        return name, name_end, start, _word_end(data, start, end, SPACE), cell.BARE
    stop, escaped = string_end(data, start + 1, end)
    if stop < 0:
        return name, name_end, start + 1, find(data, start + 1, end, QUOTE), cell.STRING
    return name, name_end, start + 1, stop, cell.JSON_ESCAPED if escaped else cell.STRING
