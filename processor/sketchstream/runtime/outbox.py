"""Holds what a shard's stages send until the checkpoint that carries it."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from sketchstream.runtime.envelope import Cargo, Envelope
from sketchstream.stages.contract import MAX_VALUE_BYTES


class Results(NamedTuple):
    name: str
    keys: Sequence[bytes]
    values: Sequence[bytes | None]


class ShardOutbox:
    def __init__(self, shard: int) -> None:
        self._shard = shard
        self._results: list[Results] = []
        self._parcels: dict[int, list[Cargo]] = {}
        #: Parcels for this same shard, which need not wait for a checkpoint.
        self.local: deque[Cargo] = deque()
        self.hurried = False
        self.size = 0

    def publish(self, result: str, keys: Sequence[bytes], values: Sequence[bytes | None]) -> None:
        if keys:
            self._results.append(Results(result, keys, values))
            self.size += sum(map(len, keys)) + sum(map(len, filter(None, values)))

    def send(self, stage: str, shard: int, payload: bytes) -> None:
        if shard == self._shard:
            self.local.append(Cargo(stage, payload))
        else:
            self._parcels.setdefault(shard, []).append(Cargo(stage, payload))
            self.size += len(payload)

    def hurry(self) -> None:
        self.hurried = True

    def take(self) -> tuple[list[Results], list[tuple[int, Envelope]]]:
        """Empty the outbox into results, and envelopes with the shard that each is for."""
        results, self._results = self._results, []
        parcels, self._parcels = self._parcels, {}
        self.hurried, self.size = False, 0
        return results, [
            (shard, envelope) for shard, cargo in parcels.items() for envelope in _pack(cargo)
        ]


def _pack(parcels: list[Cargo]) -> list[Envelope]:
    # An envelope is applied without a pause, so it is kept well under the most it could hold.
    room_when_empty = MAX_VALUE_BYTES // 8
    envelopes: list[Envelope] = []
    room = 0
    for cargo in parcels:
        if not envelopes or len(cargo.payload) > room:
            envelopes.append(Envelope())
            room = room_when_empty
        envelopes[-1].cargo.append(cargo)
        room -= len(cargo.payload) + len(cargo.stage)
    return envelopes
