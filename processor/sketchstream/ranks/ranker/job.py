"""One round of ranking: pull the changed links, solve, and send the generation to the shards."""

import asyncio
import logging
import time
from typing import Protocol

from sketchstream.errors import UnavailableError
from sketchstream.ranks.generations import GenerationId, newest_whole
from sketchstream.ranks.links_stage import DIGEST
from sketchstream.ranks.ranker.local import LocalEngine
from sketchstream.ranks.ranker.messages import Solved, SolverDiedError, SolverSettings
from sketchstream.ranks.stage import HOLDINGS
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.topology import LeaderJob, WorkerJob

log = logging.getLogger(__name__)

#: How long a generation may take to reach every shard before the next is made all the same.
_DELIVERY_PATIENCE_S = 120.0


def ranking_job(cluster: Cluster) -> LeaderJob:
    ranker = Ranker(cluster)
    return LeaderJob("rank", cluster.config.ranks.interval, ranker.rank_if_changed, ranker.close)


class _NoJob:
    async def run(self) -> None:
        await asyncio.Event().wait()

    async def drain(self, timeout_s: float) -> None:
        """Nothing is ever pending."""


def courier_job(cluster: Cluster) -> WorkerJob:
    """With Dask, each worker carries its own shards' links there and their ranks back."""
    if not cluster.config.ranks.scheduler:
        return _NoJob()
    from sketchstream.ranks.on_dask.courier import CourierJob

    return CourierJob(cluster)


class RankingEngine(Protocol):
    """Where the graph is held and solved."""

    async def solve(
        self, generation: GenerationId, keep: GenerationId | None, final: bool
    ) -> Solved:
        """Rank the links that the shards hold now. `keep` is the generation that they serve."""

    async def deliver(self) -> None:
        """Send the generation that was solved last to the shards."""

    async def close(self) -> None:
        """Free the graph. More may be solved afterwards."""


def _engine_for(cluster: Cluster, settings: SolverSettings) -> RankingEngine:
    if not cluster.config.ranks.scheduler:
        return LocalEngine(cluster, settings)
    from sketchstream.ranks.on_dask.engine import DaskEngine

    return DaskEngine(cluster, settings)


class Ranker:
    """The leader's side of ranking. Its methods must not overlap, though one may be cancelled."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._settings = SolverSettings.of(cluster.config, cluster.shards)
        self._engine = _engine_for(cluster, self._settings)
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
        await self._engine.close()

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
        solved = await self._engine.solve(generation, keep, final)
        solved_at = time.monotonic()
        await self._engine.deliver()
        self._sent = generation
        self._sent_at = time.monotonic()
        # Slow rounds stretch the interval, so that ranking takes at most half of the time.
        self._rest_until = self._sent_at + solved.info.solve_seconds + self._sent_at - solved_at
        if solved.teleport_missing:
            log.warning("No URL of ranks.teleport is in the graph yet, so all pages stand in")
        log.debug("Ranked: %s", solved.info)
        if solved.wasteful:
            await self.close()
        return True
