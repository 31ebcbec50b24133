"""Receives generations of ranks, answers from them, and publishes the newest.

A shard holds the generation that readers use and the one after it, and the base that they
patch. Readers take the newest that every shard has whole, so one that a dying leader left half sent
is never seen.
"""

import itertools
from collections.abc import Iterator, Mapping

import msgspec
import numpy as np

from sketchstream.errors import UnavailableError
from sketchstream.ranks.generations import (
    RANKS,
    Delivery,
    GenerationId,
    GenerationInfo,
    Holdings,
    Patching,
)
from sketchstream.ranks.patches import StoredGeneration
from sketchstream.ranks.publishing import publish_from
from sketchstream.ranks.tables import (
    LAST_KEY,
    RankTable,
    decode_rows,
    places_in,
)
from sketchstream.streams.contract import Clock, Query, Stage, StageContext

_BLOCKS_PUBLISHED_PER_TICK = 4
_PARTS_DELETED_PER_TICK = 200
_BLOCKS_PER_ANSWER = 50


class _State(msgspec.Struct, array_like=True):
    holdings: Holdings = msgspec.field(default_factory=Holdings)
    next_index: int = 0
    discarded: list[GenerationId] = []
    #: The next key to publish, and the passes over all keys that have yet to end.
    cursor: int = 0
    passes: int = 0
    #: For those of the generations held that are not whole in themselves.
    patchings: list[tuple[GenerationId, Patching]] = []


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


class StoredRows(msgspec.Struct):
    """Some of a generation's blocks, without their URLs."""

    #: Arrays of `ROW`, end to end: as they are served, and as the base has them.
    served: bytes
    base: bytes
    patching: Patching | None
    #: The last key that they cover.
    last: int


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
        if delivery.index == 0 and delivery.id > state.holdings.latest and self._fits(delivery):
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
        prefix = self.generation(request[0]).id.prefix
        return [part for name in request[1] if (part := self.context.store.get(prefix + name))]

    def blocks(self, request: tuple[GenerationId, int]) -> list[tuple[int, bytes]]:
        """Some blocks from a key on, each with the last key that it covers."""
        blocks = self.generation(request[0]).blocks_from(request[1])
        return [
            (
                block.last,
                block.table().encode() if block.patch or block.scale != 1 else block.encoded,
            )
            for block in itertools.islice(blocks, _BLOCKS_PER_ANSWER)
        ]

    def rows(self, request: tuple[GenerationId, int]) -> StoredRows:
        """The same from a key on, for a ranker that starts from this generation."""
        stored = self.generation(request[0])
        blocks = list(itertools.islice(stored.blocks_from(request[1]), _BLOCKS_PER_ANSWER))
        served = b"".join(block.rows().tobytes() for block in blocks)
        base = (decode_rows(block.encoded).tobytes() for block in blocks if stored.patching)
        return StoredRows(served, b"".join(base), stored.patching, blocks[-1].last)

    def lookup(self, request: Lookup) -> Found:
        stored = self.generation(request.generation)
        keys = np.frombuffer(request.keys, "<u8")
        searched = 0
        tables: list[RankTable] = []
        while searched < len(keys) and len(tables) < _BLOCKS_PER_ANSWER:
            block = stored.block_covering(int(keys[searched]))
            end = int(np.searchsorted(keys, np.uint64(block.last), side="right"))
            rows = block.rows()
            places = places_in(rows["key"], keys[searched:end])
            places = places[places >= 0]
            searched = end
            with_urls = request.with_urls and len(places)
            tables.append(block.table().take(places) if with_urls else RankTable(rows[places], []))
        return Found(searched, RankTable.joined(tables).encode())

    def adopt(self, info: GenerationInfo) -> None:
        """Serve and publish a generation whose parts have been put in an empty store."""
        self._state = _State(Holdings(info.id, [info]), passes=1)

    def generation(self, generation: GenerationId) -> StoredGeneration:
        if all(info.id != generation for info in self._state.holdings.whole):
            raise UnavailableError("the ranks were replaced while they were being read")
        patching = dict(self._state.patchings).get(generation)
        return StoredGeneration(self.context.store, generation, patching)

    def _stored(self) -> set[GenerationId]:
        holdings = self._state.holdings
        bases = (patching.base for _, patching in self._state.patchings)
        return {holdings.latest, *(info.id for info in holdings.whole), *bases} - {GenerationId()}

    def _fits(self, delivery: Delivery) -> bool:
        """Patches need their base, which another leader's generation may have displaced."""
        if not delivery.patching:
            return True
        if all(info.id != delivery.keep for info in self._state.holdings.whole):
            return False
        kept = self.generation(delivery.keep or GenerationId())
        return delivery.patching.base == (kept.patching.base if kept.patching else kept.id)

    def _begin(self, delivery: Delivery) -> None:
        state = self._state
        stored = self._stored()
        kept = [info for info in state.holdings.whole if info.id == delivery.keep]
        state.holdings = Holdings(delivery.id, kept)
        state.patchings = [each for each in state.patchings if each[0] == delivery.keep]
        if delivery.patching:
            state.patchings.append((delivery.id, delivery.patching))
        state.discarded += sorted(stored - self._stored())
        state.next_index = 0

    def _publish_some(self) -> bool:
        state = self._state
        for _ in range(_BLOCKS_PUBLISHED_PER_TICK):
            if not (state.passes and state.holdings.whole):
                return False
            newest = self.generation(state.holdings.whole[-1].id)
            state.cursor = publish_from(self.context, newest, state.cursor) + 1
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
ROWS_FROM = Query(RANKS, RanksStage.rows)
