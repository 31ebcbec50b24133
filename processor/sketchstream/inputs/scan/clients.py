"""A client's address, among what logs write around it."""

from sketchstream.inputs.scan.text import (
    CLOSE_ARRAY,
    COLON,
    COMMA,
    DOT,
    OPEN_ARRAY,
    find,
    hex_digit,
    is_digit,
    peek,
)
from sketchstream_core.arrays import U8, Bool, I64Out
from sketchstream_core.compiled import kernel, leaf
from sketchstream_core.text_column import TextColumn


def bare_addresses(column: TextColumn, chosen: Bool) -> TextColumn:
    """The chosen values without a port, later proxies, or the file's name that grep puts first."""
    bare = TextColumn(column.data, column.starts.copy(), column.ends.copy())
    _trim_to_addresses(*bare, chosen)
    return bare


@leaf
def looks_like_address(data: U8, start: int, end: int) -> bool:
    """Enough to tell an IP address, with or without a port, from a name or a time of day."""
    dots = colons = letters = 0
    for at in range(start, end):
        byte = peek(data, at, end)
        if byte != DOT and byte != COLON and hex_digit(byte) < 0:
            return False
        dots += byte == DOT
        colons += byte == COLON
        letters += byte > COLON
    return (dots == 3 and letters == 0) or colons > 2 or peek(data, start, end) == COLON


@kernel
def _trim_to_addresses(data: U8, starts: I64Out, ends: I64Out, chosen: Bool) -> None:
    for row in range(len(starts)):
        if chosen[row]:
            starts[row], ends[row] = _address_in(data, starts[row], ends[row])


@leaf
def _address_in(data: U8, start: int, end: int) -> tuple[int, int]:
    comma = find(data, start, end, COMMA)
    if comma < end and looks_like_address(data, start, comma):
        end = comma
    colon = find(data, start, end, COLON)
    if colon == end:
        return start, end
    if peek(data, start, end) == OPEN_ARRAY:
        return start + 1, find(data, start, end, CLOSE_ARRAY)
    if is_digit(peek(data, start, end)) and looks_like_address(data, start, colon):
        return start, colon
    if not looks_like_address(data, start, end) and looks_like_address(data, colon + 1, end):
        is_ipv4 = find(data, colon + 1, end, COLON) == end
        return (colon + 1 if is_ipv4 else start), end
    return start, end
