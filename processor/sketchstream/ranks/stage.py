"""Receives generations of ranks, answers from them, and publishes the newest.

A shard holds the generation that readers use and the one after it. Readers take the newest that
every shard has whole, so one that a dying leader left half sent is never seen.
"""

import itertools
from collections.abc import Iterator, Mapping

import msgspec
import numpy as np

from sketchstream.errors import UnavailableError
from sketchstream.ranks.generations import (
    BLOCKS,
    RANKS,
    Delivery,
    GenerationId,
    GenerationInfo,
)
from sketchstream.ranks.publishing import publish_from
from sketchstream.ranks.tables import (
    LAST_KEY,
    RankTable,
    block_covering,
    decode_rows,
    key_bytes,
    places_in,
)
from sketchstream.streams.contract import Clock, Query, Stage, StageContext

_BLOCKS_PUBLISHED_PER_TICK = 4
_PARTS_DELETED_PER_TICK = 200
_BLOCKS_PER_ANSWER = 50


class Holdings(msgspec.Struct, array_like=True):
    """The generations that a shard has."""

    #: The greatest generation that has begun to arrive. Lesser ones are refused.
    latest: GenerationId = GenerationId()
    #: Ascending.
    whole: list[GenerationInfo] = []


class _State(msgspec.Struct, array_like=True):
    holdings: Holdings = msgspec.field(default_factory=Holdings)
    next_index: int = 0
    discarded: list[GenerationId] = []
    #: The next key to publish, and the passes over all keys that have yet to end.
    cursor: int = 0
    passes: int = 0


class Lookup(msgspec.Struct):
    """A request for the scores of some pages."""

    generation: GenerationId
    #: Ascending, as 64-bit words.
    keys: bytes
    with_urls: bool


class Found(msgspec.Struct):
    """The answer to a `Lookup`."""

    #: How many of the keys were looked for. The rest need another query.
    searched: int
    #: An encoded `RankTable`.
    table: bytes


class RanksStage(Stage):
    """One shard's part of the latest generations."""

    def __init__(self, context: StageContext) -> None:
        super().__init__(context)
        saved = context.store.get(b"state")
        self._state = msgspec.msgpack.decode(saved, type=_State) if saved else _State()
        self._saved = msgspec.msgpack.encode(self._state)
        self._deleted_to = b""

    def apply(self, payload: bytes, rows: slice, clock: Clock) -> None:
        state = self._state
        delivery = msgspec.msgpack.decode(payload, type=Delivery)
        if delivery.index == 0 and delivery.id > state.holdings.latest:
            self._begin(delivery)
        if (delivery.id, delivery.index) != (state.holdings.latest, state.next_index):
            return
        state.next_index += 1
        for name, part in delivery.parts:
            self.context.store.put(delivery.id.prefix + name, part)
        if delivery.info:
            state.holdings.whole.append(delivery.info)
            # A pass that is under way goes on, or the last keys might never have their turn.
            state.passes = 2 if state.cursor else 1

    def tick(self, clock: Clock) -> bool:
        publishing = self._publish_some()
        deleting = self._delete_some()
        return publishing or deleting

    def finish(self, clock: Clock) -> bool:
        return self.tick(clock)

    def flush(self) -> Iterator[None]:
        if (encoded := msgspec.msgpack.encode(self._state)) != self._saved:
            self.context.store.put(b"state", encoded)
            self._saved = encoded
        return iter(())

    def gauges(self) -> Mapping[str, float]:
        if self.context.shard or not self._state.holdings.whole:
            return {}
        info = self._state.holdings.whole[-1]
        return {
            "ranked_at_seconds": info.computed_ms / 1000,
            "nodes": info.nodes,
            "edges": info.edges,
            "iterations": info.iterations,
            "residual": info.residual,
        }

    def holdings(self, _: None) -> Holdings:
        return Holdings(self._state.holdings.latest, list(self._state.holdings.whole))

    def parts(self, request: tuple[GenerationId, list[bytes]]) -> list[bytes]:
        """Those of the named parts that exist."""
        prefix = self._prefix(request[0])
        return [part for name in request[1] if (part := self.context.store.get(prefix + name))]

    def blocks(self, request: tuple[GenerationId, int]) -> list[tuple[int, bytes]]:
        """Some blocks from a key on, each with the last key that it covers."""
        prefix = self._prefix(request[0]) + BLOCKS
        found = self.context.store.scan(prefix, prefix + key_bytes(request[1]))
        return [
            (int.from_bytes(name[len(prefix) :], "big"), block)
            for name, block in itertools.islice(found, _BLOCKS_PER_ANSWER)
        ]

    def lookup(self, request: Lookup) -> Found:
        prefix = self._prefix(request.generation) + BLOCKS
        keys = np.frombuffer(request.keys, "<u8")
        searched = 0
        tables: list[RankTable] = []
        while searched < len(keys) and len(tables) < _BLOCKS_PER_ANSWER:
            last, block = block_covering(self.context.store, prefix, int(keys[searched]))
            end = int(np.searchsorted(keys, np.uint64(last), side="right"))
            rows = decode_rows(block)
            places = places_in(rows["key"], keys[searched:end])
            places = places[places >= 0]
            searched = end
            with_urls = request.with_urls and len(places)
            table = (
                RankTable.decode(block).take(places) if with_urls else RankTable(rows[places], [])
            )
            tables.append(table)
        return Found(searched, RankTable.joined(tables).encode())

    def _prefix(self, generation: GenerationId) -> bytes:
        if all(info.id != generation for info in self._state.holdings.whole):
            raise UnavailableError("the ranks were replaced while they were being read")
        return generation.prefix

    def _begin(self, delivery: Delivery) -> None:
        state = self._state
        old = state.holdings
        held = {old.latest, *(info.id for info in old.whole)}
        state.discarded += sorted(held - {delivery.keep, GenerationId()})
        state.holdings = Holdings(delivery.id, [i for i in old.whole if i.id == delivery.keep])
        state.next_index = 0

    def _publish_some(self) -> bool:
        state = self._state
        for _ in range(_BLOCKS_PUBLISHED_PER_TICK):
            if not (state.passes and state.holdings.whole):
                return False
            blocks = state.holdings.whole[-1].id.prefix + BLOCKS
            state.cursor = publish_from(self.context, blocks, state.cursor) + 1
            if state.cursor > LAST_KEY:
                state.cursor = 0
                state.passes -= 1
                self.context.outbox.request_commit()
        return True

    def _delete_some(self) -> bool:
        discarded = self._state.discarded
        store = self.context.store
        if discarded:
            parts = store.scan(discarded[0].prefix, self._deleted_to)
            names = [name for name, _ in itertools.islice(parts, _PARTS_DELETED_PER_TICK)]
            for name in names:
                store.delete(name)
            self._deleted_to = names[-1] if names else b""
            if not names:
                del discarded[0]
        return bool(discarded)


HOLDINGS = Query(RANKS, RanksStage.holdings)
PARTS = Query(RANKS, RanksStage.parts)
BLOCKS_FROM = Query(RANKS, RanksStage.blocks)
LOOKUP = Query(RANKS, RanksStage.lookup)
