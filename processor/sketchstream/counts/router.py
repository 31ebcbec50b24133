"""Sends each event of each metric to the shard that owns its key."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from sketchstream.config import Config
from sketchstream.config.metrics import BreakdownConfig, MetricConfig
from sketchstream.counts.figures import shape_of
from sketchstream.counts.selection import breakdown_keys, select
from sketchstream.inputs.batches import Batch, EventBatch
from sketchstream.streams.contract import ALL_ROWS, KeyedBatch, Router
from sketchstream_core.arrays import I64, U16, U32, U64, Bool
from sketchstream_core.distinct.state import tokens_of
from sketchstream_core.text_column import TextColumn
from sketchstream_core.windows.calendar import minutes_of
from sketchstream_core.windows.decimals import Decimals
from sketchstream_core.windows.grouping import number_rows
from sketchstream_core.windows.rows import Rows, token_type

STAGE = "counts"


class _Payload(msgspec.Struct, array_like=True):
    metrics: list[str]
    rows: list[bytes]
    #: With several metrics, the keyed batch's rows are theirs interleaved in the order of their
    #: records, and this is each row's index into `metrics`, as uint16.
    owners: bytes = b""


class _Events(NamedTuple):
    """One metric's events, as parallel arrays."""

    #: Which of the batch's events these are.
    rows: Bool | slice
    records: U32
    minutes: I64
    keys: TextColumn
    tokens: NDArray[np.unsignedinteger[Any]]
    values: I64
    #: Each element's hash, where there is no key to route by.
    elements: U64 | None


def counts_router(config: Config, stream: str, shards: int) -> Router | None:
    metrics = config.metrics_of(stream)

    def route(batch: Batch) -> list[KeyedBatch]:
        assert isinstance(batch, EventBatch)
        by_shard: dict[int, dict[str, tuple[Rows, U32]]] = {}
        # A metric and its breakdowns count the same events.
        shared: dict[str, _Events] = {}
        for name, metric in metrics.items():
            family = metric.parent if isinstance(metric, BreakdownConfig) else name
            if family not in shared:
                shared[family] = _events_of(metric, batch)
            events = shared[family]
            if isinstance(metric, BreakdownConfig):
                events = _broken_down(metric, events, batch)
            for shard, rows, records in _split(events, shards):
                by_shard.setdefault(shard, {})[name] = rows, records
        return [_keyed_batch(shard, parts) for shard, parts in by_shard.items()]

    return route if metrics else None


def unpack(payload: bytes, wanted: slice) -> Iterator[tuple[str, Rows]]:
    """Each metric's share of some of a keyed batch's rows."""
    keyed_batch = msgspec.msgpack.decode(payload, type=_Payload)
    owners = np.frombuffer(keyed_batch.owners, np.uint16)
    for index, metric in enumerate(keyed_batch.metrics):
        its = wanted
        if keyed_batch.owners and wanted != ALL_ROWS:
            first = np.count_nonzero(owners[: wanted.start] == index)
            its = slice(first, first + np.count_nonzero(owners[wanted] == index))
        yield metric, Rows.from_bytes(keyed_batch.rows[index]).take(its)


def _events_of(metric: MetricConfig, batch: EventBatch) -> _Events:
    selected = select(metric, batch)
    shape = shape_of(metric)
    tokens = tokens_of(shape.kind, selected.first, selected.second).astype(token_type(shape))
    values = np.empty((len(tokens), 0), np.int64)
    if metric.value:
        values = np.stack(Decimals.parse(batch.column(metric.value).take(selected.rows)), axis=1)
    minutes = minutes_of(selected.times_ms)
    elements = None if metric.key else selected.first
    return _Events(
        selected.rows, selected.records, minutes, selected.keys, tokens, values, elements
    )


def _broken_down(breakdown: BreakdownConfig, events: _Events, batch: EventBatch) -> _Events:
    """Those of its parent's events that have its field, under its own keys."""
    column = batch.column(breakdown.field).take(events.rows)
    having = slice(None) if column.present.all() else np.flatnonzero(column.present)
    return events._replace(
        records=events.records[having],
        minutes=events.minutes[having],
        keys=breakdown_keys(breakdown, events.keys.take(having), column.take(having)),
        tokens=events.tokens[having],
        values=events.values[:, :0][having],
        elements=None,
    )


def _split(events: _Events, shards: int) -> Iterator[tuple[int, Rows, U32]]:
    _, _, minutes, _, tokens, values, elements = events
    hashes = events.keys.hashes()[0] if elements is None else _spread(elements, shards)
    numbers, heads = number_rows(hashes, minutes, events.keys)
    owners = ((hashes.take(heads) >> 32) % shards).astype(np.uint16)
    places = np.empty(len(heads), np.uint32)
    tables, members = _by_owner(owners, shards), _by_owner(owners.take(numbers), shards)
    for shard, (table, rows) in enumerate(zip(tables, members, strict=True)):
        if len(firsts := heads[table]):
            places[table] = np.arange(len(firsts))
            keys = events.keys.take(firsts).packed()
            lengths = (keys.ends - keys.starts).astype(np.uint16)
            columns = places.take(numbers[rows]), tokens[rows], values[rows]
            routed = Rows(minutes[firsts].astype(np.uint32), lengths, keys.data, *columns)
            yield shard, routed, events.records[rows]


def _spread(elements: U64, shards: int) -> U64:
    """For a metric with no key: one stand-in hash for each shard, picked by the element."""
    return (elements >> np.uint64(32)) % np.uint64(shards) << np.uint64(32)


def _by_owner(owners: U16, shards: int) -> Sequence[I64 | slice]:
    if shards == 1:
        return [slice(None)]
    if shards <= 8:
        return [np.flatnonzero(owners == shard) for shard in range(shards)]
    ends = np.bincount(owners, minlength=shards).cumsum()
    return np.split(owners.argsort(kind="stable"), ends[:-1])


def _keyed_batch(shard: int, parts: dict[str, tuple[Rows, U32]]) -> KeyedBatch:
    payload = _Payload(list(parts), [rows.to_bytes() for rows, _ in parts.values()])
    records = np.concatenate([records for _, records in parts.values()])
    if len(parts) > 1:
        owners = np.arange(len(parts), dtype=np.uint16)
        order = records.argsort(kind="stable")
        payload.owners = owners.repeat([rows.size for rows, _ in parts.values()])[order].tobytes()
        records = records[order]
    return KeyedBatch(STAGE, shard, msgspec.msgpack.encode(payload), records)
