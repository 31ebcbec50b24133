"""Access logs in the common and combined formats to rows."""

import numpy as np

from sketchstream.inputs.scan import rows as cell
from sketchstream.inputs.scan.clients import looks_like_address
from sketchstream.inputs.scan.keys import KeyTable, column_key
from sketchstream.inputs.scan.rows import FULL, CellRows, clear_row, close_row, fill_rows, keep
from sketchstream.inputs.scan.text import (
    BACKSLASH,
    CLOSE_ARRAY,
    COMMA,
    MINUS,
    NEWLINE,
    OPEN_ARRAY,
    QUOTE,
    SLASH,
    SPACE,
    digits,
    find,
    peek,
    skip_blanks,
    trim_end,
)
from sketchstream_core.arrays import I64, U8, I64Out
from sketchstream_core.compiled import kernel, leaf
from sketchstream_core.text_column import TextColumn

ACCESS_COLUMNS = (
    *("vhost", "remote_addr", "remote_user", "time", "request", "method", "target"),
    *("status", "bytes", "referer", "user_agent", "forwarded_for"),
)
_VHOST, _CLIENT, _USER, _TIME, _REQUEST, _METHOD, _TARGET, _STATUS = range(8)
_KEYS = np.array([column_key(name) for name in ACCESS_COLUMNS], np.uint64)


def access_rows(spans: TextColumn, table: KeyTable) -> CellRows:
    """A row for each line that is not blank. What follows the request may be cut short."""
    bounds = np.empty(2 * len(ACCESS_COLUMNS), np.int64)
    return fill_rows(spans, table.slots, lambda rows: _split(*spans, table, rows, bounds))


@kernel
def _split(
    data: U8, starts: I64, ends: I64, table: KeyTable, rows: CellRows, bounds: I64Out
) -> int:
    row = 0
    for span in range(len(starts)):
        at = skip_blanks(data, starts[span], ends[span])
        while at < ends[span]:
            if row == len(rows.starts):
                return FULL
            line_end = find(data, at, ends[span], NEWLINE)
            end = trim_end(data, at, line_end)
            clear_row(rows, row, table.slots)
            sound = _scan_line(data, at, end, bounds)
            for column in range(len(_KEYS) if sound else 0):
                start = bounds[2 * column]
                stop = bounds[2 * column + 1]
                if stop > start + (peek(data, start, stop) == MINUS):
                    keep(data, table, rows, row, _KEYS[column], start, stop, cell.STRING)
            close_row(rows, row, span, at, end, cell.SOUND if sound else cell.NOT_A_LOG_LINE)
            row += 1
            at = skip_blanks(data, line_end, ends[span])
    return row


@leaf
def _mark(bounds: I64Out, column: int, start: int, stop: int) -> None:
    bounds[np.uint64(2 * column)] = start
    bounds[np.uint64(2 * column + 1)] = stop


@leaf
def _scan_line(data: U8, at: int, end: int, bounds: I64Out) -> bool:
    """Write the start and end of each column. False if there is no time, or no whole request."""
    bracket = _time_bracket(data, at, end)
    time_end = find(data, bracket, end, CLOSE_ARRAY)
    request = find(data, time_end, end, QUOTE) + 1
    request_end = _quoted_end(data, request, end)
    if request_end == end or bracket == at or peek(data, bracket - 1, end) != SPACE:
        return False
    _scan_client(data, at, trim_end(data, at, bracket), bounds)
    # S3 writes the client after the time.
    after_time = find(data, time_end + 2, request, SPACE)
    if after_time < request and looks_like_address(data, time_end + 2, after_time):
        _prefer_address(data, time_end + 2, after_time, bounds)
    _mark(bounds, _TIME, bracket + 1, time_end)
    _mark(bounds, _REQUEST, request, request_end)
    space = find(data, request, request_end, SPACE)
    _mark(bounds, _METHOD, request, space)
    _mark(bounds, _TARGET, space + 1, find(data, space + 1, request_end, SPACE))
    at = request_end + 1
    for column in range(_STATUS, len(_KEYS)):
        at = skip_blanks(data, at, end)
        quoted = peek(data, at, end) == QUOTE
        stop = _quoted_end(data, at + 1, end) if quoted else find(data, at, end, SPACE)
        _mark(bounds, column, at + quoted, stop)
        at = stop + 1
    return True


@leaf
def _time_bracket(data: U8, at: int, end: int) -> int:
    """The bracket that opens a date, and not a process number or an address; or `end`."""
    while True:
        at = find(data, at, end, OPEN_ARRAY)
        mark = peek(data, digits(data, at + 1, min(end, at + 5))[1], end)
        if at == end or mark in (SLASH, MINUS):
            return at
        at += 1


@leaf
def _word_before(data: U8, start: int, end: int) -> int:
    while end > start and peek(data, end - 1, end) != SPACE:
        end -= 1
    return end


@leaf
def _scan_client(data: U8, at: int, end: int, bounds: I64Out) -> None:
    """Read `client ident user`, after any virtual host or syslog prefix, or before any proxies."""
    user = _word_before(data, at, end)
    ident = _word_before(data, at, user - 1)
    client = _word_before(data, at, ident - 1)
    client_end = ident - 1
    first_end = find(data, at, end, SPACE)
    listed = peek(data, first_end - 1, end) == COMMA
    usual = client >= at and user == ident + 2 and client_end > client + 1
    if listed or not usual:
        client = at
        client_end = first_end - listed
    _mark(bounds, _VHOST, at, first_end if client > at else at)
    _mark(bounds, _CLIENT, client, client_end)
    _mark(bounds, _USER, user if user > at else end, end)
    if client > at and looks_like_address(data, at, first_end):
        _prefer_address(data, at, first_end, bounds)


@leaf
def _prefer_address(data: U8, start: int, end: int, bounds: I64Out) -> None:
    """Make this address the client, if what was taken for the client is a name: the server's."""
    name = bounds[2 * _CLIENT]
    name_end = bounds[2 * _CLIENT + 1]
    if not looks_like_address(data, name, name_end):
        _mark(bounds, _VHOST, name, name_end)
        _mark(bounds, _CLIENT, start, end)


@leaf
def _quoted_end(data: U8, at: int, end: int) -> int:
    """The next quote that no backslash escapes, or `end`."""
    while True:
        quote = slash = find(data, at, end, QUOTE)
        while slash > at and peek(data, slash - 1, end) == BACKSLASH:
            slash -= 1
        if quote == end or (quote - slash) % 2 == 0:
            return quote
        at = quote + 1
