"""A client's address, among what logs write around it."""

from sketchstream.inputs.scan.text import (
    CLOSE_ARRAY,
    COLON,
    COMMA,
    DOT,
    OPEN_ARRAY,
    digits,
    find,
    hex_digit,
    is_digit,
    peek,
    skip_blanks,
)
from sketchstream_core.arrays import U8, Bool, I64Out
from sketchstream_core.compiled import kernel, leaf
from sketchstream_core.text_column import TextColumn


def trim_to_addresses(column: TextColumn, named: Bool) -> None:
    """In place, take from each address its port and later proxies.

    A value that is `named` as an address also loses the file's name that grep puts first.
    """
    _trim_to_addresses(*column, named)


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
def _trim_to_addresses(data: U8, starts: I64Out, ends: I64Out, named: Bool) -> None:
    for row in range(len(starts)):
        if named[row] or _starts_with_address(data, starts[row], ends[row]):
            starts[row], ends[row] = address_in(data, starts[row], ends[row])


@leaf
def _starts_with_address(data: U8, start: int, end: int) -> bool:
    """Strict enough to leave alone an id that merely has colons or commas in it."""
    byte = peek(data, start, end)
    if byte == OPEN_ARRAY:
        close = find(data, start, end, CLOSE_ARRAY)
        return peek(data, close + 1, end) == COLON and looks_like_address(data, start + 1, close)
    if hex_digit(byte) < 0:
        return False
    comma = find(data, start, end, COMMA)
    colon = find(data, start, comma, COLON)
    if colon < comma and digits(data, colon + 1, min(comma, colon + 6))[1] == comma:
        return is_digit(byte) and looks_like_address(data, start, colon)
    if comma == end:
        return False
    proxy = skip_blanks(data, comma + 1, end)
    proxy_end = find(data, proxy, end, COMMA)
    return looks_like_address(data, start, comma) and looks_like_address(data, proxy, proxy_end)


@leaf
def address_in(data: U8, start: int, end: int) -> tuple[int, int]:
    comma = find(data, start, end, COMMA)
    bracketed = peek(data, start, end) == OPEN_ARRAY
    if comma < end and (bracketed or looks_like_address(data, start, comma)):
        end = comma
    colon = find(data, start, end, COLON)
    if colon == end:
        return start, end
    if bracketed:
        return start + 1, find(data, start, end, CLOSE_ARRAY)
    if is_digit(peek(data, start, end)) and looks_like_address(data, start, colon):
        return start, colon
    if not looks_like_address(data, start, end) and looks_like_address(data, colon + 1, end):
        is_ipv4 = find(data, colon + 1, end, COLON) == end
        return (colon + 1 if is_ipv4 else start), end
    return start, end
