"""One slot's cells as a column of text, each value in one spelling."""

import re
import unicodedata
from collections.abc import Sequence

import msgspec
import numpy as np

from sketchstream.inputs.scan import rows as cell
from sketchstream.inputs.scan.rows import Rows, kind_of, kinds_of, span_of
from sketchstream.inputs.scan.text import (
    DOT,
    HASH,
    HIGH_BITS,
    MINUS,
    SPACE,
    ZERO,
    digits,
    find,
    packed,
    peek,
    word_at,
)
from sketchstream_core.arrays import I64, U8, U64, Bool, BoolOut, I64Out
from sketchstream_core.compiled import kernel, leaf
from sketchstream_core.text_column import TextColumn

_QUESTION_MARK = ord("?")
_PROTOCOL = packed(" HTTP/")
_HEX_ESCAPE = re.compile(rb"\\(?:\\|x(..))")


def text_column(data: U8, rows: Rows, slot: int) -> tuple[TextColumn, Bool]:
    """The values unescaped, with accents composed (NFC) and 42.0 as 42; and which are not UTF-8."""
    column = TextColumn(data, np.empty(rows.size, np.int64), np.empty(rows.size, np.int64))
    unusual = np.empty(rows.size, np.bool_)
    invalid = np.zeros(rows.size, np.bool_)
    if not rows.size or not _unpack(data, rows.cells, slot, column.starts, column.ends, unusual):
        return column, invalid
    kinds = kinds_of(rows.slot(slot))
    column = column.packed()
    for kind in np.unique(kinds[unusual]).tolist():
        chosen = np.flatnonzero(unusual & (kinds == kind))
        cleaned = _clean_all(column.take(chosen), kind)
        invalid[chosen] = ~cleaned.present
        column = replaced(column, chosen, cleaned)
    return column, invalid


def request_paths(column: TextColumn, chosen: Bool) -> TextColumn:
    """Reduce the chosen values, which are request lines or targets, to the path alone."""
    paths = TextColumn(column.data, column.starts.copy(), column.ends.copy())
    _trim_to_paths(*paths, chosen)
    return paths


def concatenated(columns: Sequence[TextColumn]) -> TextColumn:
    """The values of several columns, one after another, in a new buffer."""
    parts = [column.packed() for column in columns]
    lengths = np.concatenate([part.ends - part.starts for part in parts])
    return TextColumn.from_lengths(np.concatenate([part.data for part in parts]), lengths)


def replaced(column: TextColumn, rows: I64, values: TextColumn) -> TextColumn:
    starts, ends = column.starts.copy(), column.ends.copy()
    starts[rows], ends[rows] = values.starts + len(column.data), values.ends + len(column.data)
    return TextColumn(np.concatenate([column.data, values.data]), starts, ends)


def _clean_all(column: TextColumn, kind: int) -> TextColumn:
    """Clean the values as one text, between NULs, unless one is invalid or holds a NUL itself."""
    separator = np.frombuffer(rb"\u0000" if kind == cell.JSON_ESCAPED else b"\0", np.uint8)
    column = column.packed()
    places = np.repeat(column.ends, len(separator))
    joined = np.insert(column.data, places, np.tile(separator, column.size))
    data = np.frombuffer(_clean(joined.tobytes(), kind), np.uint8)
    ends = np.flatnonzero(data == 0)
    if len(ends) == column.size:
        return TextColumn(data, np.concatenate([[0], ends[:-1] + 1]), ends)
    return TextColumn.of(_clean(value, kind) for value in column.values())


def _clean(raw: bytes, kind: int) -> bytes:
    """Empty for what is not UTF-8."""
    try:
        if kind == cell.JSON_ESCAPED:
            raw = _HEX_ESCAPE.sub(_without_hex_escape, raw) if rb"\x" in raw else raw
            text: str = msgspec.json.decode(b'"' + raw + b'"')
        else:
            text = (raw.replace(b'""', b'"') if kind == cell.CSV_ESCAPED else raw).decode()
    except ValueError:
        return b""
    return unicodedata.normalize("NFC", text).encode()


def _without_hex_escape(match: re.Match[bytes]) -> bytes:
    if match[1] is None:
        return match[0]
    byte = bytes.fromhex(match[1].decode())
    return rb"\u00" + match[1] if byte.isascii() else byte


@kernel
def _unpack(data: U8, cells: U64, slot: int, starts: I64Out, ends: I64Out, unusual: BoolOut) -> int:
    """Write each value's span. Marks and counts those that are escaped or not ASCII."""
    slots, count = len(cells) // len(starts), 0
    for row in range(len(starts)):
        packed_cell = cells[np.uint64(row * slots + slot)]
        start, end = span_of(packed_cell)
        kind = kind_of(packed_cell)
        if kind == cell.BARE:
            end = _whole_number_end(data, start, end)
        seen = np.uint64(0)
        for at in range(start, end, 8):
            seen |= word_at(data, at, end)
        starts[row], ends[row] = start, end
        unusual[row] = kind >= cell.JSON_ESCAPED or seen & HIGH_BITS != 0
        count += unusual[row]
    return count


@leaf
def _whole_number_end(data: U8, start: int, end: int) -> int:
    """Where a number ends without a fraction of zeros, as a data frame writes whole numbers."""
    dot = end - 1
    while dot > start and peek(data, dot, end) == ZERO:
        dot -= 1
    if dot == end - 1 or peek(data, dot, end) != DOT:
        return end
    first = start + (peek(data, start, end) == MINUS)
    return dot if first < dot and digits(data, first, end)[1] == dot else end


@kernel
def _trim_to_paths(data: U8, starts: I64Out, ends: I64Out, chosen: Bool) -> None:
    for row in range(len(starts)):
        if not chosen[row]:
            continue
        start, end = starts[row], ends[row]
        method_end = start
        while 0x41 <= peek(data, method_end, end) <= 0x5A or peek(data, method_end, end) == MINUS:
            method_end += 1
        if peek(data, method_end, end) == SPACE:
            start = method_end + 1
        space = end - 1
        while space > start and peek(data, space, end) != SPACE:
            space -= 1
        if space > start and word_at(data, space, min(space + 6, end)) == _PROTOCOL:
            end = space
        end = find(data, start, find(data, start, end, _QUESTION_MARK), HASH)
        # A server logs the bytes of a TLS greeting or a probe, escaped, in the request's place.
        starts[row], ends[row] = start, start if peek(data, start, end) == 0x5C else end
