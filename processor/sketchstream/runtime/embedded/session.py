"""An engine with its files and background jobs, from start to an orderly end."""

import asyncio
import contextlib
import functools
from collections.abc import AsyncIterator, Awaitable, Coroutine
from pathlib import Path
from typing import Any, TypeVar

from sketchstream.config import Config
from sketchstream.runtime.delivery import AlertDelivery
from sketchstream.runtime.embedded.engine import Engine
from sketchstream.runtime.embedded.state_folder import StateFolder
from sketchstream.runtime.intake import HEARTBEAT_MS
from sketchstream.runtime.outbox import Results
from sketchstream.runtime.queries.pages import keep_or_drop
from sketchstream.runtime.queries.ranks import whole_generation
from sketchstream.runtime.ranker.job import Ranker
from sketchstream.sinks.files import ResultFiles

T = TypeVar("T")

TICK_S = 0.1
DELIVERY_GRACE_S = 5.0


class Session:
    def __init__(self, engine: Engine, files: ResultFiles | None) -> None:
        self.engine = engine
        self._files = files
        self._delivery = AlertDelivery(engine)
        self._ranker = Ranker(engine)
        self._ranking = asyncio.Lock()
        self._jobs: list[asyncio.Task[None]] = []
        self._start(self._keep_ticking(), self._delivery.run())

    def go_live(self) -> None:
        """From now on the input has no end: windows expire, and ranks follow a timer."""
        self.engine.expect_end(False)
        self._start(self._keep_reporting_idle(), self._keep_ranking())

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
        """Publish and commit all that has been read, with final ranks."""
        await self.engine.finish()
        await self._rank(final=True)
        await self._delivery.drain(DELIVERY_GRACE_S)
        await self.engine.finish()
        await self._export()

    async def close(self) -> None:
        for job in self._jobs:
            job.cancel()
        await asyncio.gather(*self._jobs, return_exceptions=True)
        await self._ranker.close()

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

    async def _keep_ranking(self) -> None:
        while True:
            await asyncio.sleep(self.engine.config.ranks.interval / 1000)
            if await self._rank():
                await self._export()

    async def _rank(self, *, final: bool = False) -> bool:
        async with self._ranking:
            return await self._ranker.rank_if_changed(final=final)

    async def _export(self) -> None:
        if self._files:
            async with self._ranking:
                await self._files.replace("ranks", whole_generation(self.engine))
                await self._files.replace("keep-or-drop", keep_or_drop(self.engine))


@contextlib.asynccontextmanager
async def open_session(config: Config, out: Path | None = None) -> AsyncIterator[Session]:
    """Leaving commits nothing: call `conclude` or `engine.checkpoint` first."""
    async with contextlib.AsyncExitStack() as stack:
        folder = StateFolder(Path(config.state) if config.state else None)
        stack.callback(folder.close)
        files = ResultFiles(out, resume=not folder.is_new) if out else None
        if files:
            stack.callback(files.close)
        engine = Engine(config, folder, functools.partial(_publish, files, bool(config.state)))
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
