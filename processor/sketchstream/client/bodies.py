"""From what `send` is given to the bodies of requests. It imports no table library."""

import asyncio
import ipaddress
import math
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from pathlib import PurePath
from typing import Any

import msgspec

from sketchstream.client.transport import Call, Transport
from sketchstream.errors import SketchstreamError, UsageError
from sketchstream.streams.sizes import MIB, cut_by_bytes
from sketchstream.web.events import Receipt

BODY_BYTES = 4 * MIB
_ROWS_AT_ONCE = 20_000
#: Past this, a float no longer holds every whole number.
_EXACT_FLOATS = 2**53


async def send_bodies(transport: Transport, stream: str, bodies: Iterator[bytes]) -> Receipt:
    """Post them in turn. An error says how many events were stored before it."""
    receipt = Receipt()
    try:
        while (body := await asyncio.to_thread(next, bodies, None)) is not None:
            call = Call("POST", "/api/events/{stream}", {"stream": stream}, body)
            receipt.add(msgspec.json.decode(await transport.call(call), type=Receipt))
    except SketchstreamError as error:
        if receipt.accepted:
            error.add_note(f"{receipt.accepted:,} events were stored before this.")
        raise
    return receipt


def bodies_of(events: Any) -> Iterator[bytes]:
    """Dicts, or the rows of a table, as JSON lines."""
    lines = (encode_event(row) for row in _rows_of(events))
    return map(b"\n".join, cut_by_bytes(lines, len, BODY_BYTES))


def encode_event(event: object) -> bytes:
    if not isinstance(event, Mapping):
        raise UsageError(f"an event must be a dict, not {type(event).__name__}: {event!r:.80}")
    try:
        return _ENCODER.encode({str(name): _plain(value) for name, value in event.items()})
    except (TypeError, ValueError, OverflowError) as error:
        raise UsageError(f"cannot send {event!r:.200}: {error}") from None


def _rows_of(events: Any) -> Iterable[object]:
    if isinstance(events, Mapping):
        return [events]
    if hasattr(events, "collect_schema") and hasattr(events, "collect"):  # A lazy Polars frame
        events = events.collect()
    if hasattr(events, "iter_rows"):  # Polars
        rows: Iterable[object] = events.iter_rows(named=True)
        return rows
    if hasattr(events, "iloc") and hasattr(events, "columns"):
        return _pandas_rows(events)
    if hasattr(events, "schema"):
        return _arrow_rows(events)
    if not isinstance(events, Iterable):
        raise UsageError(f"send takes dicts, a file or a table, not {type(events).__name__}")
    return events


def _pandas_rows(frame: Any) -> Iterator[object]:
    """A named index, as a time often is, counts as a column."""
    if named := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(named)
    for first in range(0, len(frame), _ROWS_AT_ONCE):
        yield from frame.iloc[first : first + _ROWS_AT_ONCE].to_dict("records")


def _arrow_rows(table: Any) -> Iterator[object]:
    """A table, a record batch, or a reader of them."""
    for part in [table] if hasattr(table, "num_rows") else table:
        for first in range(0, part.num_rows, _ROWS_AT_ONCE):
            yield from part.slice(first, _ROWS_AT_ONCE).to_pylist()


def _plain(value: object) -> object:
    # One missing value makes pandas turn a column of ids into floats: 42.0 is still viewer 42.
    if isinstance(value, float):
        whole = math.isfinite(value) and value.is_integer() and abs(value) < _EXACT_FLOATS
        return int(value) if whole else float(value)
    if isinstance(value, bytes):  # JSON would get base64, which nothing here reads as text.
        return value.decode()
    return value


def _foreign(value: Any) -> object:
    """What JSON has no type for."""
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, str | PurePath | ipaddress.IPv4Address | ipaddress.IPv6Address):
        return str(value)
    if isinstance(value, Mapping):
        return dict(value)
    if getattr(getattr(value, "dtype", None), "kind", "") == "M":  # numpy's times
        return value.astype("datetime64[us]").tolist()
    if hasattr(value, "tolist"):  # numpy's scalars and arrays
        return _plain(value.tolist())
    raise TypeError(f"a value cannot be a {type(value).__name__}")


_ENCODER = msgspec.json.Encoder(enc_hook=_foreign)
