"""One round of ranking: pull the changed links, solve, and send the generation to the shards."""

import logging
import time
from typing import Any

import msgspec

from sketchstream.errors import UnavailableError
from sketchstream.ranks.generations import RANKS, GenerationId, newest_whole
from sketchstream.ranks.links_stage import CHANGES, DIGEST, LogCursor
from sketchstream.ranks.ranker.messages import Next, Request, Solve, Solved, SolverSettings, Update
from sketchstream.ranks.ranker.solver_hosts import (
    ProcessHost,
    SolverDiedError,
    SolverHost,
    ThreadHost,
)
from sketchstream.ranks.stage import HOLDINGS
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.contract import KeyedBatch
from sketchstream.streams.topology import LeaderJob

log = logging.getLogger(__name__)

#: How long a generation may take to reach every shard before the next is made all the same.
_DELIVERY_PATIENCE_S = 120.0


def ranking_job(cluster: Cluster) -> LeaderJob:
    ranker = Ranker(cluster)
    return LeaderJob("rank", cluster.config.ranks.interval, ranker.rank_if_changed, ranker.close)


class Ranker:
    """The leader's side of ranking. Its methods must not overlap, though one may be cancelled."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._settings = SolverSettings.of(cluster.config, cluster.shards)
        self._host: SolverHost | None = None
        self._cursors = [LogCursor()] * cluster.shards
        #: Of what the solver holds from each shard.
        self._digests = [0] * cluster.shards
        self._sent = GenerationId()
        self._sent_at = self._rest_until = 0.0

    async def rank_if_changed(self, *, final: bool = False) -> bool:
        """Make a generation if the graph has changed, and say whether it did.

        On a timer, a round that cannot end is logged and left to the next. A `final` one has no
        next: it raises instead, does not wait its turn, and starts no process.
        """
        try:
            return await self._round(final)
        except UnavailableError as error:
            if final:
                raise
            log.info("Ranking waits for the next interval: %s", error)
        except BaseException as error:
            # The solver may be halfway through a request.
            await self.close()
            if final or not isinstance(error, SolverDiedError):
                raise
            log.error("Ranking starts afresh at the next interval: %s", error)
        return False

    async def close(self) -> None:
        """Free the solver. A later round reads the whole graph again."""
        host = self._host
        self._host = None
        self._cursors = [LogCursor()] * len(self._cursors)
        self._digests = [0] * len(self._digests)
        if host:
            await host.close()

    async def _round(self, final: bool) -> bool:
        if not final and time.monotonic() < self._rest_until:
            return False
        holdings = await self._cluster.query_all(HOLDINGS, None)
        digests = await self._cluster.query_all(DIGEST, None)
        served = newest_whole(holdings)
        latest = max(each.latest for each in holdings)
        if served and served.id == latest and served.source == self._settings.source(digests):
            return False
        if not latest.number and not any(digests):
            return False
        keep = served.id if served else None
        under_way = latest <= self._sent and (keep or GenerationId()) < self._sent
        if under_way and not final and time.monotonic() < self._sent_at + _DELIVERY_PATIENCE_S:
            return False
        generation = GenerationId(max(latest, self._sent).number + 1, time.time_ns())
        await self._pull_all(final)
        await self._make(
            Solve(generation, keep, self._settings.source(self._digests), self._settings)
        )
        return True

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

    async def _make(self, request: Solve) -> None:
        solved: Solved = await self._call(request, Solved)
        solved_at = time.monotonic()
        while keyed_batch := await self._call(Next(), tuple[int, bytes] | None):
            await self._cluster.send([KeyedBatch(RANKS, *keyed_batch)])
        self._sent = request.id
        self._sent_at = time.monotonic()
        # Slow rounds stretch the interval, so that ranking takes at most half of the time.
        self._rest_until = self._sent_at + solved.info.solve_seconds + self._sent_at - solved_at
        if solved.teleport_missing:
            log.warning("No URL of ranks.teleport is in the graph yet, so all pages stand in")
        log.debug("Ranked: %s", solved.info)
        if solved.wasteful:
            await self.close()

    async def _call(self, request: Request, answer_type: Any) -> Any:
        assert self._host
        answer = await self._host.answer(msgspec.msgpack.encode(request))
        return msgspec.msgpack.decode(answer, type=answer_type)
