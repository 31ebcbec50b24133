"""Where the solver runs. Both hosts take one request at a time."""

import asyncio
import contextlib
import os
import sys
from typing import Protocol

from sketchstream.errors import SketchstreamError
from sketchstream.ranks.ranker.messages import LENGTH_BYTES
from sketchstream.ranks.ranker.solver import Solver


class SolverDiedError(SketchstreamError):
    """The child process ended, and its graph with it."""


class SolverHost(Protocol):
    async def answer(self, message: bytes) -> bytes: ...

    async def close(self) -> None: ...


class ThreadHost:
    """For the one ranking at the end of a bounded input, which starting Python again would slow."""

    def __init__(self) -> None:
        self._solver = Solver()

    async def answer(self, message: bytes) -> bytes:
        return await asyncio.to_thread(self._solver.answer, message)

    async def close(self) -> None:
        self._solver = Solver()


class ProcessHost:
    """Starts its child on the first request."""

    def __init__(self) -> None:
        self._child: asyncio.subprocess.Process | None = None

    async def answer(self, message: bytes) -> bytes:
        child = self._child = self._child or await _start_child()
        assert child.stdin
        assert child.stdout
        try:
            child.stdin.write(len(message).to_bytes(LENGTH_BYTES, "little") + message)
            await child.stdin.drain()
            length = int.from_bytes(await child.stdout.readexactly(LENGTH_BYTES), "little")
            return await child.stdout.readexactly(length)
        except (ConnectionError, asyncio.IncompleteReadError):
            status = await child.wait()
            cause = "was killed, perhaps for lack of memory" if status < 0 else "failed"
            raise SolverDiedError(f"the ranker's process {cause} (status {status})") from None

    async def close(self) -> None:
        if self._child:
            with contextlib.suppress(ProcessLookupError):
                self._child.kill()
            await self._child.communicate()


async def _start_child() -> asyncio.subprocess.Process:
    return await asyncio.create_subprocess_exec(
        # -P keeps files in the working folder from standing in for modules.
        *(sys.executable, "-P", "-m", "sketchstream.ranks.ranker.child"),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
        # Ctrl-C is for the parent, which may still want a last ranking.
        start_new_session=True,
    )
