"""Telling the commonest kinds of line apart, compiled. `lines.py` knows the rest."""

import numpy as np

from sketchstream.inputs.scan.text import (
    CLOSE_ARRAY,
    COLON,
    MINUS,
    NEWLINE,
    OPEN_ARRAY,
    OPEN_OBJECT,
    QUOTE,
    RETURN,
    SLASH,
    SPACE,
    TAB,
    bytes_equal,
    find,
    is_digit,
    packed,
    peek,
    skip_blanks,
    word_at,
)
from sketchstream_core.arrays import I64, U8, I64Out, U8Out
from sketchstream_core.compiled import kernel, leaf
from sketchstream_core.text_column import TextColumn

#: `NOT_ONE_LINE` is blank, or several lines. A `CRI` line is a container's, behind its prefix.
JSON_TEXT, ACCESS_LINE, ZEEK_LINE, CRI_LINE, OTHER_LINE, NOT_ONE_LINE = range(6)
#: What follows the time in a CRI prefix, as " stdout F ".
CRI_TAG_BYTES = 10

_STDOUT = packed(" stdout ")
_STDERR = packed(" stderr ")
_CLIENT_BYTES = 400
_UPPER_A, _UPPER_Z, _UPPER_T, _UPPER_F = b"AZTF"
_ZEEK_PORTS = (3, 5)
_ZEEK_STATE = 11


def line_kinds(texts: TextColumn, expected: int) -> tuple[U8, I64]:
    """Each text's kind, and where a CRI line's time ends. Of the two logs, only the `expected`
    one is looked for."""
    kinds = np.empty(texts.size, np.uint8)
    time_ends = np.empty(texts.size, np.int64)
    _classify(*texts, expected, kinds, time_ends)
    return kinds, time_ends


def split_lines(texts: TextColumn) -> tuple[TextColumn, I64]:
    """The lines that are not blank, and the index of each one's text."""
    nothing = np.empty(0, np.int64)
    starts, ends, owners = np.empty((3, _lines(*texts, nothing, nothing, nothing)), np.int64)
    _lines(*texts, starts, ends, owners)
    return TextColumn(texts.data, starts, ends), owners


@kernel
def _lines(
    data: U8, starts: I64, ends: I64, line_starts: I64Out, line_ends: I64Out, owners: I64Out
) -> int:
    """Counts the lines, and writes as many as there is room for."""
    count = 0
    for span in range(len(starts)):
        at = skip_blanks(data, starts[span], ends[span])
        while at < ends[span]:
            end = find(data, at, ends[span], NEWLINE)
            if count < len(owners):
                line_starts[count] = at
                line_ends[count] = end
                owners[count] = span
            count += 1
            at = skip_blanks(data, end, ends[span])
    return count


@kernel
def _classify(
    data: U8, starts: I64, ends: I64, expected: int, kinds: U8Out, time_ends: I64Out
) -> None:
    for row in range(len(starts)):
        start = starts[row]
        end = ends[row]
        while end > start and peek(data, end - 1, end) in (NEWLINE, RETURN):
            end -= 1
        time_end = find(data, start, min(end, start + 40), SPACE)
        time_ends[row] = time_end
        if _is_json(data, start, end):
            kinds[row] = JSON_TEXT
        elif skip_blanks(data, start, end) >= end or _has_line_break(data, start, end):
            kinds[row] = NOT_ONE_LINE
        elif is_digit(peek(data, start, end)) and _is_cri_tag(data, time_end, end):
            kinds[row] = CRI_LINE
        elif expected == ACCESS_LINE and _is_access_line(data, start, end):
            kinds[row] = ACCESS_LINE
        elif expected == ZEEK_LINE and _is_zeek_line(data, start, end):
            kinds[row] = ZEEK_LINE
        else:
            kinds[row] = OTHER_LINE


@leaf
def _is_json(data: U8, at: int, end: int) -> bool:
    at = skip_blanks(data, at, end)
    if peek(data, at, end) != OPEN_ARRAY:
        return peek(data, at, end) == OPEN_OBJECT
    return peek(data, skip_blanks(data, at + 1, end), end) in (OPEN_OBJECT, CLOSE_ARRAY)


@leaf
def _has_line_break(data: U8, start: int, end: int) -> bool:
    found = np.uint64(0)
    for at in range(start, end, 8):
        word = word_at(data, at, end)
        found |= bytes_equal(word, NEWLINE) | bytes_equal(word, RETURN)
    return bool(found)


@leaf
def _is_cri_tag(data: U8, at: int, end: int) -> bool:
    return word_at(data, at, end) in (_STDOUT, _STDERR) and peek(data, at + 9, end) in (SPACE, -1)


@leaf
def _is_access_line(data: U8, start: int, end: int) -> bool:
    """`CLIENT - USER [14/Mar/2024:15:04:05 +0000] "`, with no quote or tab before the time."""
    bracket = find(data, start, min(end, start + _CLIENT_BYTES), OPEN_ARRAY)
    return (
        bracket > start
        and peek(data, bracket - 1, end) == SPACE
        and peek(data, bracket + 3, end) == SLASH
        and peek(data, bracket + 7, end) == SLASH
        and peek(data, bracket + 12, end) == COLON
        and peek(data, bracket + 27, end) == CLOSE_ARRAY
        and find(data, start, end, QUOTE) == bracket + 29
        and find(data, start, bracket, TAB) == bracket
    )


@leaf
def _is_zeek_line(data: U8, at: int, end: int) -> bool:
    """By its ports, its `conn_state`, and the two truth values that follow that."""
    for column in range(_ZEEK_STATE + 1):
        byte = peek(data, at, end)
        if column in _ZEEK_PORTS and not is_digit(byte):
            return False
        if column == _ZEEK_STATE and not _UPPER_A <= byte <= _UPPER_Z:
            return False
        at = find(data, at, end, TAB) + 1
    for truth in range(at, at + 4, 2):
        if peek(data, truth, end) not in (_UPPER_T, _UPPER_F, MINUS):
            return False
        if peek(data, truth + 1, end) != TAB:
            return False
    return True
