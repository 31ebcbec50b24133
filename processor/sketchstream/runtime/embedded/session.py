"""An engine with its files and background jobs, from start to an orderly end."""

import asyncio
import contextlib
import functools
from collections.abc import AsyncIterator, Awaitable, Coroutine
from pathlib import Path
from typing import Any, TypeVar

from sketchstream.config import Config
from sketchstream.runtime.embedded.engine import Engine
from sketchstream.runtime.embedded.result_files import ResultFiles
from sketchstream.runtime.embedded.state_folder import StateFolder
from sketchstream.runtime.outbox import Results
from sketchstream.runtime.partitioner import HEARTBEAT_MS
from sketchstream.streams.topology import LeaderJob, Topology

T = TypeVar("T")

TICK_S = 0.1
DRAIN_S = 5.0


class Session:
    """An engine and the jobs that run beside it."""

    def __init__(self, engine: Engine, files: ResultFiles | None) -> None:
        self.engine = engine
        self._files = files
        self._worker_jobs = [start(engine) for start in engine.topology.worker_jobs]
        self._leader_jobs = [start(engine) for start in engine.topology.leader_jobs]
        # Held for a round of a leader's job and for an export, which must see whole rounds.
        self._leading = asyncio.Lock()
        self._jobs: list[asyncio.Task[None]] = []
        self._start(self._keep_ticking(), *(job.run() for job in self._worker_jobs))

    def go_live(self) -> None:
        """From now on the input has no end: windows expire, and the leader's jobs start."""
        self.engine.expect_end(False)
        self._start(self._keep_reporting_idle(), *map(self._keep_leading, self._leader_jobs))

    async def supervise(self, work: Awaitable[T]) -> T:
        """Await the work, unless a background job fails first."""
        task = asyncio.ensure_future(work)
        try:
            done, _ = await asyncio.wait([task, *self._jobs], return_when=asyncio.FIRST_COMPLETED)
            for job in done - {task}:
                job.result()
            return await task
        finally:
            task.cancel()

    async def conclude(self) -> None:
        """Publish and commit all that has been read, after a final round of each job."""
        await self.engine.finish()
        await self.run_leader_jobs()
        await asyncio.gather(*(job.drain(DRAIN_S) for job in self._worker_jobs))
        await self.engine.finish()
        await self._export()

    async def run_leader_jobs(self) -> None:
        """One round of each, over all that has been applied."""
        for leader_job in self._leader_jobs:
            await self._run_round(leader_job, final=True)
        await self.engine.settle()

    async def close(self) -> None:
        for job in self._jobs:
            job.cancel()
        await asyncio.gather(*self._jobs, return_exceptions=True)
        for leader_job in self._leader_jobs:
            await leader_job.close()

    def _start(self, *jobs: Coroutine[Any, Any, None]) -> None:
        self._jobs.extend(map(asyncio.create_task, jobs))

    async def _keep_ticking(self) -> None:
        while True:
            busy = await self.engine.tick()
            await asyncio.sleep(0 if busy else TICK_S)

    async def _keep_reporting_idle(self) -> None:
        events_before: dict[str, int] = {}
        while True:
            await asyncio.sleep(HEARTBEAT_MS / 1000)
            for stream, status in self.engine.tally.streams.items():
                if status.events == events_before.get(stream, 0):
                    await self.engine.report_idle(stream)
                events_before[stream] = status.events

    async def _keep_leading(self, job: LeaderJob) -> None:
        while True:
            await asyncio.sleep(job.interval_ms / 1000)
            if await self._run_round(job):
                await self._export()

    async def _run_round(self, job: LeaderJob, *, final: bool = False) -> bool:
        async with self._leading:
            return await job.run_round(final=final)

    async def _export(self) -> None:
        if self._files:
            async with self._leading:
                for name, lines_of in self.engine.topology.exports.items():
                    await self._files.replace(name, lines_of(self.engine))


@contextlib.asynccontextmanager
async def open_session(
    config: Config, topology: Topology, out: Path | None = None
) -> AsyncIterator[Session]:
    """Leaving commits nothing: call `conclude` or `engine.checkpoint` first."""
    async with contextlib.AsyncExitStack() as stack:
        folder = StateFolder(Path(config.state) if config.state else None)
        stack.callback(folder.close)
        files = ResultFiles(out, topology.appended_files, resume=not folder.is_new) if out else None
        if files:
            stack.callback(files.close)
        engine = Engine(
            config, topology, folder, functools.partial(_publish, files, bool(config.state))
        )
        stack.callback(engine.close)
        engine.expect_end(True)
        session = Session(engine, files)
        stack.push_async_callback(session.close)
        yield session


def _publish(files: ResultFiles | None, to_disk: bool, batches: list[Results]) -> None:
    if files:
        for batch in batches:
            files.append(batch.name, batch.values)
        files.flush(to_disk=to_disk)
