"""The events of a batch that a metric counts, with their keys and hashed elements."""

import functools
import hashlib
import operator
from typing import NamedTuple

import numpy as np

from sketchstream.config.metrics import Condition, MetricConfig
from sketchstream.inputs.batches import EventBatch, FlowBatch
from sketchstream_core.arrays import I64, U32, U64, Bool
from sketchstream_core.text_column import TextColumn
from sketchstream_core.windows import texts
from sketchstream_core.windows.decimals import NO_NUMBER, Decimals

MAX_KEY_BYTES = 1024
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_FLOW_WORDS = {
    "src_ip": ("src_high", "src_low"),
    "dst_ip": ("dst_high", "dst_low"),
    "src_port": ("src_port",),
    "dst_port": ("dst_port",),
    "proto": ("proto",),
}


class Selection(NamedTuple):
    """Parallel arrays, in the batch's order."""

    #: Which of the batch's events these are.
    rows: Bool | slice
    times_ms: I64
    records: U32
    #: All empty for a metric without a key.
    keys: TextColumn
    #: Both halves of each element's hash.
    first: U64
    second: U64


def select(metric: MetricConfig, batch: EventBatch) -> Selection:
    """The events that have the metric's key and counted fields, and that pass its filter."""
    column = functools.cache(batch.column)
    # Hashing a flow's numbers saves spelling them out. A lone field is hashed as text, so that
    # its sketch can be merged with other people's.
    numeric = _FLOW_WORDS if isinstance(batch, FlowBatch) and len(metric.count) > 1 else {}
    wanted = np.ones(len(batch.times_ms), np.bool_)
    for field in (*metric.key, *(field for field in metric.count if field not in numeric)):
        wanted &= column(field).present
    for condition in metric.conditions:
        wanted &= _meets(condition, column(condition.field)) != condition.negated
    rows = slice(None) if wanted.all() else wanted

    def words_of(field: str) -> list[U64]:
        if field in numeric:
            arrays = (getattr(batch, name)[rows] for name in numeric[field])
            return [np.ascontiguousarray(array, np.uint64) for array in arrays]
        return [column(field).take(rows).hashes()[0]]

    if len(metric.count) == 1:
        first, second = column(metric.count[0]).take(rows).hashes()
    else:
        first, second = texts.combined_hashes([w for each in metric.count for w in words_of(each)])
    if metric.key:
        keys = _within_limit(texts.joined([column(field).take(rows) for field in metric.key]))
    else:
        nothing = np.zeros(len(first), np.int64)
        keys = TextColumn(np.empty(0, np.uint8), nothing, nothing)
    return Selection(rows, batch.times_ms[rows], batch.records[rows], keys, first, second)


def stored_key(key: bytes) -> bytes:
    """A key as it is kept: a very long one is cut, and ends in a digest of the whole."""
    if len(key) <= MAX_KEY_BYTES:
        return key
    ending = f"…{hashlib.sha256(key).hexdigest()[:32]}".encode()
    return key[: MAX_KEY_BYTES - len(ending)].decode(errors="ignore").encode() + ending


def _within_limit(keys: TextColumn) -> TextColumn:
    long = keys.ends - keys.starts > MAX_KEY_BYTES
    if not long.any():
        return keys
    cut = TextColumn.of(map(stored_key, keys.take(long).values()))
    starts, ends = keys.starts.copy(), keys.ends.copy()
    starts[long], ends[long] = cut.starts + len(keys.data), cut.ends + len(keys.data)
    return TextColumn(np.concatenate([keys.data, cut.data]), starts, ends)


def _meets(condition: Condition, column: TextColumn) -> Bool:
    values = [value.encode() for value in condition.values]
    if condition.test == "in":
        return functools.reduce(np.logical_or, (texts.equals(column, each) for each in values))
    if condition.test == "starts with":
        return texts.starts_with(column, values[0])
    numbers, limit = Decimals.parse(column), Decimals.parse(TextColumn.of(values))
    gap = np.where(
        numbers.whole == limit.whole, numbers.fraction - limit.fraction, numbers.whole - limit.whole
    )
    met: Bool = _ORDERINGS[condition.test](gap, 0) & (numbers.fraction != NO_NUMBER)
    return met
