"""From what `send` is given to the bodies of requests. It imports no table library."""

import asyncio
import contextlib
import ipaddress
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from os import PathLike
from pathlib import PurePath
from typing import Any

import msgspec

from sketchstream.client.transport import Call, Transport, whole_if_exact
from sketchstream.errors import UsageError
from sketchstream.streams.sizes import MIB, cut_by_bytes
from sketchstream.web.events import Receipt

BODY_BYTES = 4 * MIB
_ROWS_AT_ONCE = 20_000
_SPELLED_OUT = (str, PurePath, ipaddress.IPv4Address, ipaddress.IPv6Address)


async def send_bodies(transport: Transport, stream: str, bodies: Iterator[bytes]) -> Receipt:
    """Post them in turn. They are made on other threads, so that the loop stays free."""
    with running_total() as receipt:
        while (body := await asyncio.to_thread(next, bodies, None)) is not None:
            receipt.add(await post_body(transport, stream, body))
    return receipt


async def post_body(transport: Transport, stream: str, body: bytes) -> Receipt:
    call = Call("POST", "/api/events/{stream}", {"stream": stream}, body)
    return msgspec.json.decode(await transport.call(call), type=Receipt)


@contextlib.contextmanager
def running_total() -> Iterator[Receipt]:
    """Whatever ends a `send` early says how many events were stored before it."""
    receipt = Receipt()
    try:
        yield receipt
    except BaseException as error:
        if receipt.accepted:
            error.add_note(f"{receipt.accepted:,} events were stored before this.")
        raise


def is_file(events: object) -> bool:
    """A path, a file's bytes, or an open file. pandas' reader of chunks has a `read` too."""
    is_open_file = _has_method(events, "read") and not _has_method(events, "get_chunk")
    return is_open_file or isinstance(events, str | PathLike | bytes | bytearray | memoryview)


def bodies_of(events: Any) -> Iterator[bytes]:
    """Dicts, or the rows of tables, as JSON lines."""
    lines = (encode_event(row) for row in _rows_of(events))
    return map(b"\n".join, cut_by_bytes(lines, len, BODY_BYTES))


def encode_event(event: object) -> bytes:
    if not isinstance(event, Mapping):
        raise UsageError(f"an event must be a dict, not {type(event).__name__}: {event!r:.80}")
    try:
        return _ENCODER.encode({str(name): _plain(value) for name, value in event.items()})
    except (TypeError, ValueError, OverflowError) as error:
        raise UsageError(f"cannot send {event!r:.200}: {error}") from None


def _has_method(value: object, name: str) -> bool:
    """A pandas table has an attribute for each of its columns."""
    return callable(getattr(value, name, None))


def _rows_of(events: Any) -> Iterator[object]:
    if (rows := _rows_if_table(events)) is not None:
        yield from rows
    elif isinstance(events, Iterable):
        for each in events:
            rows = _rows_if_table(each)
            yield from [each] if rows is None else rows
    else:
        raise UsageError(f"send takes dicts, a file or a table, not {type(events).__name__}")


def _rows_if_table(table: Any) -> Iterable[object] | None:
    """A dict is a table of one row."""
    if isinstance(table, Mapping):
        return [table]
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        return _pandas_rows(table)
    if _has_method(table, "collect_schema") and _has_method(table, "collect"):  # Lazy Polars
        table = table.collect()
    if _has_method(table, "iter_rows"):  # Polars
        rows: Iterable[object] = table.iter_rows(named=True)
        return rows
    if _has_method(table, "to_batches"):  # An Arrow table or dataset
        return _rows_of(table.to_batches())
    if _has_method(table, "to_pylist") and hasattr(table, "num_rows"):
        return _arrow_rows(table)
    return None


def _pandas_rows(frame: Any) -> Iterator[object]:
    """A named index, as a time often is, counts as a column."""
    if named := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(named)
    for first in range(0, len(frame), _ROWS_AT_ONCE):
        yield from frame.iloc[first : first + _ROWS_AT_ONCE].to_dict("records")


def _arrow_rows(batch: Any) -> Iterator[object]:
    for first in range(0, batch.num_rows, _ROWS_AT_ONCE):
        yield from batch.slice(first, _ROWS_AT_ONCE).to_pylist()


def _plain(value: object) -> object:
    if isinstance(value, bytes):  # JSON would get base64, which nothing here reads as text.
        return value.decode()
    return whole_if_exact(value)


def _foreign(value: Any) -> object:
    """What JSON has no type for."""
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, timedelta):  # msgspec knows only the class itself, and not pandas'.
        return timedelta(value.days, value.seconds, value.microseconds)
    if isinstance(value, _SPELLED_OUT) or type(value).__name__ in ("Period", "Interval"):
        return str(value)
    if isinstance(value, Mapping):
        return dict(value)
    if getattr(getattr(value, "dtype", None), "kind", "") == "M":  # numpy's times
        return value.astype("datetime64[us]").tolist()
    if hasattr(value, "tolist"):  # numpy's scalars and arrays
        return _plain(value.tolist())
    raise TypeError(f"a value cannot be a {type(value).__name__}")


_ENCODER = msgspec.json.Encoder(enc_hook=_foreign)
