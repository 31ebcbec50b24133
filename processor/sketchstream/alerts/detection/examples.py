"""Recent peers of busy keys, for alerts to name. Cells hold only hashes; this is a small cache."""

import numpy as np

from sketchstream.alerts.routing.flow_rows import read_flow, service_of
from sketchstream.alerts.rules import RuleShape
from sketchstream_core.anomaly.blocks import hash_pair, wide
from sketchstream_core.anomaly.cells import KeyedRows
from sketchstream_core.anomaly.rule import ANSWERED
from sketchstream_core.arrays import I64, Bool, I64Out
from sketchstream_core.compiled import kernel, leaf

#: A slot is four words: the key, the time, and the peer. Each key may use 16 scattered slots.
_SLOTS, _WORDS, _CHOICES = 2**14, 4, 16


class Examples:
    def __init__(self, shape: RuleShape) -> None:
        self._shape = shape
        self._cache = np.zeros(_SLOTS * _WORDS, np.int64)

    def note(self, words: I64, stride: int, starts: I64, rows: KeyedRows, wanted: Bool) -> None:
        _note(words, stride, starts, rows, wanted, int(self._shape), self._cache)

    def of(self, key: int, from_ms: int) -> list[tuple[int, int]]:
        """Peers from a time on, earliest first: both words of an address, or 0 and a service."""
        slots = [_slot.py_func(key, choice) for choice in range(_CHOICES)]  # type: ignore[attr-defined]
        held = sorted(self._cache.reshape(_SLOTS, _WORDS)[slots].tolist())
        return [
            (high, low) for its_key, at_ms, high, low in held if its_key == key and at_ms >= from_ms
        ]


@leaf
def _slot(key: int, choice: int) -> int:
    return (key + choice * (key >> 14 | 1)) & (_SLOTS - 1)


@kernel
def _note(
    words: I64, stride: int, starts: I64, rows: KeyedRows, wanted: Bool, shape: int, cache: I64Out
) -> None:
    for row in range(len(wanted)):
        if wanted[row]:
            flow, key = read_flow(words, starts[row] // 8, stride), rows.keys[row]
            peer = flow.src_high, flow.src_low
            if shape == RuleShape.SWEEP:
                peer = flow.dst_high, flow.dst_low
            elif shape == RuleShape.SCAN:
                peer = wide(0), service_of(flow)
            if flow.evidence != ANSWERED:
                at = _WORDS * _slot(key, hash_pair(*peer) & (_CHOICES - 1))
                cache[at], cache[at + 1], cache[at + 2], cache[at + 3] = key, flow.time_ms, *peer
