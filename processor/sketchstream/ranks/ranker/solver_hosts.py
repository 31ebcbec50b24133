"""Where the solver runs. Both hosts take one request at a time."""

import asyncio
from typing import Protocol

from sketchstream.crawl.child_process import ChildEndedError, ChildProcess
from sketchstream.ranks.ranker.messages import SolverDiedError
from sketchstream.ranks.ranker.solver import Solver


class SolverHost(Protocol):
    """A place where a `Solver` runs."""

    async def answer(self, message: bytes) -> bytes: ...

    async def close(self) -> None: ...


class ThreadHost:
    """A solver in this process, for the one ranking at the end of a bounded input."""

    def __init__(self) -> None:
        self._solver = Solver()

    async def answer(self, message: bytes) -> bytes:
        return await asyncio.to_thread(self._solver.answer, message)

    async def close(self) -> None:
        self._solver = Solver()


class ProcessHost:
    """A solver in a child process, which starts on the first request."""

    def __init__(self) -> None:
        self._child: ChildProcess | None = None

    async def answer(self, message: bytes) -> bytes:
        try:
            self._child = self._child or await ChildProcess.start("sketchstream.ranks.ranker.child")
            # The child's kernels may keep its reader waiting, and the loop must not wait with it.
            await asyncio.to_thread(self._child.send, message)
            return await self._child.receive()
        except ChildEndedError as error:
            cause = "was killed, perhaps for lack of memory" if error.status < 0 else "failed"
            raise SolverDiedError(f"the ranker's process {cause} (status {error.status})") from None

    async def close(self) -> None:
        if self._child:
            await asyncio.to_thread(self._child.kill)
