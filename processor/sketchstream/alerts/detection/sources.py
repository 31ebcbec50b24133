"""The top sources, from a sample of the distinct pairs of source and destination.

This is Gibbons's distinct sampling: a pair is kept if its hash is under a limit, which is halved
whenever the sample is full. A small network is therefore counted exactly, and a large one costs no
more. Shards hold different destinations, so their counts add up.
"""

import struct
from typing import NamedTuple

import msgspec
import numpy as np

from sketchstream.alerts.routing.flow_rows import is_ipv4, read_flow
from sketchstream.streams.contract import Store
from sketchstream_core.anomaly.blocks import hash_pair
from sketchstream_core.anomaly.pane_queue import by_period
from sketchstream_core.arrays import I64, I64Out
from sketchstream_core.compiled import kernel

WINDOW_MS = 300_000
#: The most pairs that are kept from one window, over all shards.
PAIRS = 2**16
#: A pair is two words: the source, and a mark. That is its hash, then its latest time in the pane.
_TIME_BITS = 20
_HASH_RANGE = 2**42
_PREFIX = b"sources:"
_PANE = struct.Struct(">i")


class Tally(msgspec.Struct, array_like=True):
    """Some sources, each an IPv4 address's low word or an IPv6 /64, with their sampled pairs."""

    pairs: dict[int, int]
    rate: float
    #: How many sources there were to choose from.
    among: int


class _Counts(NamedTuple):
    end_ms: int
    sources: I64
    pairs: I64
    rate: float


class _Pane:
    def __init__(self, capacity: int, limit: int = _HASH_RANGE) -> None:
        self.limit = limit
        self.changed = False
        self._slots = np.zeros(2 << (2 * capacity - 1).bit_length(), np.int64)
        self._room = np.array([capacity])

    @property
    def pairs(self) -> I64:
        pairs = self._slots.reshape(-1, 2)
        return pairs.compress(pairs[:, 1] != 0, axis=0)

    def add(self, pairs: I64) -> None:
        self.changed = True
        while (done := _insert(self._slots, self._room, self.limit, pairs.ravel())) < len(pairs):
            held = self.pairs
            self._slots[:] = 0
            self._room[0] = len(held)
            self.limit = self.limit // 2
            pairs = np.concatenate([held, pairs[done:]])


class SourceSample:
    """A sample of the pairs of source and destination in the latest two panes."""

    def __init__(self, store: Store, shards: int) -> None:
        self._store = store
        self._capacity = max(PAIRS // shards, 1024)
        self._panes: dict[int, _Pane] = {}
        self._counts: _Counts | None = None
        for key, value in store.scan(_PREFIX):
            words = np.frombuffer(value, "<i8")
            pane = _Pane(self._capacity, int(words[0]))
            pane.add(words[1:].reshape(-1, 2))
            self._panes[_PANE.unpack_from(key, len(_PREFIX))[0]] = pane
            pane.changed = False

    def add(self, words: I64, stride: int, bit: int) -> None:
        """Take the flow rows that have a bit set."""
        latest = max(self._panes, default=0)
        limit = self._panes[latest].limit if self._panes else _HASH_RANGE
        panes = np.empty(len(words) // stride, np.int64)
        pairs = np.empty(len(words), np.int64)
        count = _sample(words, stride, bit, latest, limit, panes, pairs)
        self._counts = None
        if not count:
            return
        oldest = max([*self._panes, int(panes[:count].max())]) - 1
        for pane in [each for each in self._panes if each < oldest]:
            del self._panes[pane]
            self._store.delete(_PREFIX + _PANE.pack(pane))
        recent = np.flatnonzero(panes[:count] >= oldest)
        for pane, rows in by_period(panes[recent], recent):
            if pane not in self._panes:
                self._panes[pane] = _Pane(self._capacity)
            self._panes[pane].add(pairs[: 2 * count].reshape(-1, 2)[rows])

    def absorb(self, other: "SourceSample") -> None:
        for number, its in other._panes.items():
            mine = self._panes.get(number) or _Pane(self._capacity)
            self._panes[number] = _Pane(self._capacity, min(mine.limit, its.limit))
            self._panes[number].add(np.concatenate([mine.pairs, its.pairs]))

    def flush(self) -> None:
        for number, pane in self._panes.items():
            if pane.changed:
                words = np.append(pane.limit, pane.pairs).astype("<i8")
                self._store.put(_PREFIX + _PANE.pack(number), words.tobytes())
                pane.changed = False

    def tally(self, end_ms: int, top: int, also: list[int]) -> Tally:
        """The top sources of the window that ends at the latest flow's time, and some others."""
        if self._counts is None or self._counts.end_ms != end_ms:
            self._counts = self._count(end_ms)
        _, sources, pairs, rate = self._counts
        wanted = np.isin(sources, also)
        wanted[np.argsort(-pairs, kind="stable")[:top]] = True
        chosen = zip(sources[wanted].tolist(), pairs[wanted].tolist(), strict=True)
        return Tally(dict(chosen), rate, len(sources))

    def _count(self, end_ms: int) -> _Counts:
        start_ms = end_ms - WINDOW_MS
        panes = {at: pane for at, pane in self._panes.items() if at >= start_ms // WINDOW_MS}
        limit = min((pane.limit for pane in panes.values()), default=_HASH_RANGE)
        held = [np.empty((0, 2), np.int64)]
        for number, pane in panes.items():
            hashes, offsets_ms = np.divmod((pairs := pane.pairs)[:, 1], 1 << _TIME_BITS)
            held.append(pairs[(hashes < limit) & (number * WINDOW_MS + offsets_ms - 1 > start_ms)])
        pairs = np.concatenate(held)
        _, distinct = np.unique(pairs[:, 1] >> _TIME_BITS, return_index=True)
        sources, counts = np.unique(pairs[distinct, 0], return_counts=True)
        return _Counts(end_ms, sources, counts, limit / _HASH_RANGE)


@kernel
def _sample(
    words: I64, stride: int, bit: int, latest: int, limit: int, panes: I64Out, pairs: I64Out
) -> int:
    """Rows as pairs, less those that the latest pane's limit rules out."""
    count = 0
    for at in range(0, len(words), stride):
        if words[np.uint64(at + 1)] >> bit & 1:
            flow = read_flow(words, at, stride)
            source = flow.src_low if is_ipv4(flow.src_high, flow.src_low) else flow.src_high
            hashed = hash_pair(source, hash_pair(flow.dst_high, flow.dst_low)) & (_HASH_RANGE - 1)
            pane, offset_ms = divmod(flow.time_ms, WINDOW_MS)
            if hashed < limit or pane != latest:
                panes[count] = pane
                pairs[2 * count] = source
                pairs[2 * count + 1] = hashed << _TIME_BITS | offset_ms + 1
                count += 1
    return count


@kernel
def _insert(slots: I64Out, room: I64Out, limit: int, pairs: I64) -> int:
    """Returns how many pairs were dealt with before one found no room."""
    for index in range(len(pairs) // 2):
        mark = pairs[2 * index + 1]
        if mark >> _TIME_BITS < limit:
            at = 2 * (mark >> _TIME_BITS) & (len(slots) - 1)
            while slots[at + 1] and slots[at + 1] >> _TIME_BITS != mark >> _TIME_BITS:
                at = (at + 2) & (len(slots) - 1)
            if not slots[at + 1]:
                if not room[0]:
                    return index
                room[0] -= 1
            slots[at], slots[at + 1] = pairs[2 * index], max(mark, slots[at + 1])
    return len(pairs) // 2
