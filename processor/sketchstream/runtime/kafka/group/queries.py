"""Takes a query to its shard: here, at its owner, or at a copy if the request allows that."""

import asyncio
import contextlib
import logging
import time
from typing import Any, TypeVar

import msgspec

from sketchstream.errors import UnavailableError
from sketchstream.runtime.kafka.client.admin import LATEST
from sketchstream.runtime.kafka.group.peers import PeerQuery, StaleAnswer, decoders
from sketchstream.runtime.kafka.group.plan import Assignment
from sketchstream.runtime.kafka.rebalance import Membership
from sketchstream.runtime.kafka.shards.local_store import DamagedStoreError
from sketchstream.runtime.shard import InputPositions
from sketchstream.streams.contract import Query
from sketchstream.streams.staleness import TOLERATED

Q = TypeVar("Q")
A = TypeVar("A")
log = logging.getLogger(__name__)

#: How long a query that would take a copy's answer waits for the owner, and then leaves it alone.
_OWNER_PATIENCE_S = 1.5
_RETRY_S = 0.05
_REMIND_S = 15
_encode = msgspec.msgpack.encode


class ShardQueries:
    """Both ends of the queries between workers."""

    def __init__(self, member: Membership) -> None:
        self._member = member
        self._peers = member.peers
        self._silent_until: dict[str, float] = {}

    async def query(self, query: Query[Any, Q, A], shard: int, request: Q) -> A:
        staleness = TOLERATED.get()
        if staleness is None:
            return await self._ask_owner(query, shard, request)
        owner = self._owner_of(shard)
        try:
            if time.monotonic() > self._silent_until.get(owner, 0):
                async with asyncio.timeout(None if self._owns(shard) else _OWNER_PATIENCE_S):
                    return await self._ask_owner(query, shard, request)
        except TimeoutError:
            self._silent_until[owner] = time.monotonic() + _OWNER_PATIENCE_S
        except UnavailableError:
            pass
        stale = await self._ask_any_copy(query, shard, request)
        if stale is None:
            return await self._ask_owner(query, shard, request)
        # A shard that changes nothing writes no checkpoint, and is current all the same.
        interval_ms = self._member.context.config.checkpoint_interval
        staleness.note(max(stale.as_of_ms, self._peers.heard_ms.get(owner, 0) - interval_ms))
        answer: A = decoders(query)[1].decode(stale.answer)
        return answer

    async def input_positions(self) -> list[InputPositions]:
        """Every shard's, once it has applied the rows that there are now. It waits for them."""
        context = self._member.context
        shards = range(context.config.partitions)
        ends = await context.admin.offsets_at(context.topics.rows.name, shards, LATEST)
        return [await self._positions_of(shard, ends[shard]) for shard in shards]

    async def answer_peer(self, call: str, body: bytes) -> bytes:
        try:
            if call == "positions":
                return _encode(self._own_positions(*msgspec.msgpack.decode(body)))
            asked = msgspec.msgpack.decode(body, type=PeerQuery)
            query = self._member.context.topology.queries[asked.query]
            request = decoders(query)[0].decode(asked.request)
        except (msgspec.DecodeError, KeyError):
            raise UnavailableError("the workers run different releases") from None
        if call == "ask-copy":
            return _encode(self._answer_from_copy(query, asked.shard, request))
        return _encode(await self._answer(query, asked.shard, request))

    @property
    def _assignment(self) -> Assignment:
        if self._member.assignment is None:
            raise UnavailableError("this worker has not yet joined its group")
        return self._member.assignment

    def _owns(self, shard: int) -> bool:
        return self._assignment.plan.owners[shard] == self._assignment.me

    def _owner_of(self, shard: int) -> str:
        plan = self._assignment.plan
        return plan.urls[plan.owners[shard]]

    async def _ask_owner(self, query: Query[Any, Q, A], shard: int, request: Q) -> A:
        if self._owns(shard):
            return await self._answer(query, shard, request)
        reply = await self._peers.call(self._owner_of(shard), "ask", _asked(query, shard, request))
        answer: A = decoders(query)[1].decode(reply)
        return answer

    async def _ask_any_copy(
        self, query: Query[Any, Q, A], shard: int, request: Q
    ) -> StaleAnswer | None:
        with contextlib.suppress(UnavailableError):
            return self._answer_from_copy(query, shard, request)
        assignment = self._assignment
        for worker in (*assignment.plan.standbys[shard], assignment.plan.owners[shard]):
            with contextlib.suppress(UnavailableError):
                if worker != assignment.me:
                    url = assignment.plan.urls[worker]
                    reply = await self._peers.call(url, "ask-copy", _asked(query, shard, request))
                    return msgspec.msgpack.decode(reply, type=StaleAnswer)
        return None

    async def _answer(self, query: Query[Any, Q, A], shard: int, request: Q) -> A:
        member = self._member
        if query.lengthy:
            await member.context.scheduler.take(pressing=True)
        member.check_in_group()
        owned = member.shards.owned.get(shard)
        if owned and owned.shard and owned.serving:
            try:
                return owned.shard.answer(query, request)
            except DamagedStoreError:
                with member.shards.guard(owned):
                    raise
        raise UnavailableError(f"shard {shard} is recovering or changing hands")

    def _answer_from_copy(self, query: Query[Any, Q, A], shard: int, request: Q) -> StaleAnswer:
        if (copy := self._member.shards.best_copy(shard)) is None:
            raise UnavailableError(f"this worker has no whole copy of shard {shard}")
        state, as_of_ms = copy
        return StaleAnswer(as_of_ms, msgspec.Raw(_encode(state.answer(query, request))))

    async def _positions_of(self, shard: int, rows_end: int) -> InputPositions:
        reminded_at = time.monotonic()
        while True:
            try:
                if self._owns(shard):
                    return self._own_positions(shard, rows_end)
                asked = _encode((shard, rows_end))
                reply = await self._peers.call(self._owner_of(shard), "positions", asked)
                return msgspec.msgpack.decode(reply, type=InputPositions)
            except UnavailableError as error:
                if time.monotonic() - reminded_at > _REMIND_S:
                    log.warning("Reading waits to hear how far the shards have come: %s", error)
                    reminded_at = time.monotonic()
            await asyncio.sleep(_RETRY_S)

    def _own_positions(self, shard: int, rows_end: int) -> InputPositions:
        owned = self._member.shards.owned.get(shard)
        if not (owned and owned.shard and owned.applied >= rows_end):
            raise UnavailableError(f"shard {shard} is recovering")
        return owned.shard.input_positions()


def _asked(query: Query[Any, Q, Any], shard: int, request: Q) -> bytes:
    return _encode(PeerQuery(query.name, shard, msgspec.Raw(_encode(request))))
