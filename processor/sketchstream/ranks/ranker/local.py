"""Ranks on the leader's own machine, which then holds the whole graph."""

import logging
from typing import Any

import msgspec

from sketchstream.errors import UnavailableError
from sketchstream.ranks.generations import RANKS, GenerationId
from sketchstream.ranks.links_stage import CHANGES, LogCursor
from sketchstream.ranks.ranker.messages import Next, Request, Solve, Solved, SolverSettings, Update
from sketchstream.ranks.ranker.solver_hosts import ProcessHost, SolverHost, ThreadHost
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.contract import KeyedBatch

log = logging.getLogger(__name__)


class LocalEngine:
    """Feeds a solver the links that changed, and sends its generation to the shards."""

    def __init__(self, cluster: Cluster, settings: SolverSettings) -> None:
        self._cluster = cluster
        self._settings = settings
        self._host: SolverHost | None = None
        self._cursors = [LogCursor()] * cluster.shards
        #: Of what the solver holds from each shard.
        self._digests = [0] * cluster.shards

    async def solve(
        self, generation: GenerationId, keep: GenerationId | None, final: bool
    ) -> Solved:
        await self._pull_all(final)
        source = self._settings.source(self._digests)
        solved: Solved = await self._call(Solve(generation, keep, source, self._settings), Solved)
        return solved

    async def deliver(self) -> None:
        while keyed_batch := await self._call(Next(), tuple[int, bytes] | None):
            await self._cluster.send([KeyedBatch(RANKS, *keyed_batch)])

    async def close(self) -> None:
        host = self._host
        self._host = None
        self._cursors = [LogCursor()] * len(self._cursors)
        self._digests = [0] * len(self._digests)
        if host:
            await host.close()

    async def _pull_all(self, final: bool) -> None:
        if not final and isinstance(self._host, ThreadHost):
            await self.close()
        for _ in range(2):
            self._host = self._host or (ThreadHost() if final else ProcessHost())
            if all([await self._pull(shard) for shard in range(self._cluster.shards)]):
                return
            log.info("A shard went back to its checkpoint, so the link graph is read again")
            await self.close()
        raise UnavailableError("the shards keep going back to their checkpoints")

    async def _pull(self, shard: int) -> bool:
        """Bring the solver up to date with a shard. False if it holds what the shard has lost."""
        goal = None
        while True:
            changes = await self._cluster.query(CHANGES, shard, self._cursors[shard])
            if changes.entries:
                self._digests[shard] ^= await self._call(Update(changes.entries), int)
            self._cursors[shard] = changes.cursor
            if changes.cursor.sequence == changes.head:
                return self._digests[shard] == changes.digest
            # A crawl that outruns the reading must not put off the ranking for ever.
            goal = goal or changes.head
            if changes.cursor.sequence > goal:
                return True

    async def _call(self, request: Request, answer_type: Any) -> Any:
        assert self._host
        answer = await self._host.answer(msgspec.msgpack.encode(request))
        return msgspec.msgpack.decode(answer, type=answer_type)
