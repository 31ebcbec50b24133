"""Stores a table as a log for each period: the blocks that changed, checkpoint after checkpoint."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sketchstream.streams.contract import Store
from sketchstream_core.anomaly.blocks import DIRTY, PERIOD, SIZE, BlockTable
from sketchstream_core.anomaly.pane_queue import by_period
from sketchstream_core.arrays import I64

#: The period, and the segment's number.
_PLACE = struct.Struct(">iI")
_SEGMENT_BYTES = 2**20
#: A log is written afresh once it has grown by this factor, or by this many segments.
_GROWTH = 4
_MOST_SEGMENTS = 64


@dataclass
class _Log:
    segments: int = 0
    size: int = 0
    #: Both, as they were after the log was last written afresh.
    first_segments: int = 0
    first_size: int = 0

    @property
    def overgrown(self) -> bool:
        many = self.segments >= self.first_segments + _MOST_SEGMENTS
        return many or self.size > _GROWTH * self.first_size + 4096


class BlockJournal:
    """The stored form of one table of blocks. Creating one loads the table."""

    def __init__(self, store: Store, prefix: bytes, table: BlockTable) -> None:
        self._store = store
        self._prefix = prefix
        self._table = table
        self._logs: dict[int, _Log] = {}
        for key, segment in store.scan(prefix):
            table.load(segment)
            log = self._logs.setdefault(_PLACE.unpack_from(key, len(prefix))[0], _Log())
            log.segments = log.segments + 1
            log.size = log.size + len(segment)
            log.first_size = max(log.first_size, len(segment))
        if self._logs:
            table.keep(offsets := table.offsets(), np.ones(len(offsets), np.bool_))

    def flush(self) -> Iterator[None]:
        table = self._table
        dirty = table.offsets(DIRTY)
        changes = dict(by_period(table.field(dirty, PERIOD), dirty))
        afresh = table.thinned | {
            each for each in changes if self._logs.get(each, _Log()).overgrown
        }
        table.thinned = set()
        if afresh:
            offsets = table.offsets()
            offsets = offsets[np.isin(table.field(offsets, PERIOD), list(afresh))]
            changes.update(by_period(table.field(offsets, PERIOD), offsets))
        for period in afresh:
            for number in range(self._logs.pop(period, _Log()).segments):
                self._store.delete(self._prefix + _PLACE.pack(period, number))
        for period, offsets in changes.items():
            yield from self._append(period, offsets)

    def _append(self, period: int, offsets: I64) -> Iterator[None]:
        log = self._logs.setdefault(period, _Log())
        segments = np.cumsum(4 * self._table.field(offsets, SIZE)) // _SEGMENT_BYTES
        for _, part in by_period(segments, offsets):
            segment = self._table.export(part)
            self._store.put(self._prefix + _PLACE.pack(period, log.segments), segment)
            log.segments = log.segments + 1
            log.size = log.size + len(segment)
            yield
        if not log.first_size:
            log.first_segments = log.segments
            log.first_size = log.size
