"""A job that only the leader does."""

import asyncio

from sketchstream.runtime.kafka.rebalance import Membership
from sketchstream.runtime.kafka.supervisor import Supervisor
from sketchstream.streams.topology import LeaderJob


class LeaderRounds:
    """Runs a job's rounds one at a time, and forgets all that it knew when the term ends."""

    def __init__(self, job: LeaderJob, member: Membership, supervisor: Supervisor) -> None:
        self.job = job
        self._member = member
        self._supervisor = supervisor
        self._round: asyncio.Task[None] | None = None
        #: The term in which the job learnt what it knows; 0 while it knows nothing.
        self._term = 0

    async def start_round(self) -> None:
        idle = self._round is None or self._round.done()
        if idle and self._member.working and self._term in (0, self._member.term):
            self._term = self._member.term
            self._round = self._supervisor.spawn(self.job.run_round())

    async def close_if_deposed(self) -> None:
        if self._term and self._term != self._member.term:
            await self.close()

    async def close(self) -> None:
        if self._round:
            self._round.cancel()
            await asyncio.wait([self._round])
        await self.job.close()
        self._term = 0
