"""The ranker, on Faust's leader timer."""

import asyncio

from sketchstream.runtime.kafka.rebalance import Membership
from sketchstream.streams.topology import LeaderJob

_RECHECK_S = 0.5


class LeaderJobs:
    def __init__(self, job: LeaderJob, member: Membership) -> None:
        self._member = member
        self._job = job
        self._ranking: asyncio.Task[None] | None = None
        #: The term in which the ranker learnt what it knows.
        self._term = 0
        interval_s = job.interval_ms / 1000
        member.app.timer(interval_s, on_leader=True, name=job.name)(self._on_timer)

    async def watch(self) -> None:
        """Free the ranker's process and memory when the term ends."""
        while True:
            await asyncio.sleep(_RECHECK_S)
            if self._term and self._term != self._member.term:
                await self.close()

    async def close(self) -> None:
        if self._ranking:
            self._ranking.cancel()
            await asyncio.wait([self._ranking])
        await self._job.close()
        self._term = 0

    async def _on_timer(self) -> None:
        idle = self._ranking is None or self._ranking.done()
        if idle and self._member.ready and self._term in (0, self._member.term):
            self._term = self._member.term
            self._ranking = self._member.spawn(self._job.run_round())
