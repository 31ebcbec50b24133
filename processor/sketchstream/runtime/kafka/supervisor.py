"""Background tasks, and what their failures mean for the worker."""

import asyncio
from collections.abc import Awaitable, Callable

from sketchstream.errors import UnavailableError


class SetbackError(UnavailableError):
    """A failure that is mended by going back to the last checkpoint."""


class Supervisor:
    """Runs a worker's tasks. A `SetbackError` makes it rejoin the group, and any other stops it."""

    def __init__(self) -> None:
        #: Ends with the error that must stop the worker.
        self.failure: asyncio.Future[None] = asyncio.Future()
        self.on_setback: list[Callable[[Exception], None]] = []
        #: Called at once, so that nothing more is committed.
        self.on_failure: list[Callable[[], None]] = []
        self._tasks: set[asyncio.Task[None]] = set()

    def spawn(self, work: Awaitable[object]) -> asyncio.Task[None]:
        async def reported() -> None:
            try:
                await work
            except Exception as error:
                self.report(error)

        task = asyncio.create_task(reported())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def repeat(self, work: Callable[[], Awaitable[None]], interval_s: float) -> None:
        async def for_ever() -> None:
            while True:
                await asyncio.sleep(interval_s)
                await self.spawn(work())

        self.spawn(for_ever())

    def report(self, error: Exception) -> None:
        if not isinstance(error, SetbackError):
            self.fail(error)
            return
        for recover in self.on_setback:
            recover(error)

    def fail(self, error: BaseException) -> None:
        if not self.failure.done():
            self.failure.set_exception(error)
            for stop in self.on_failure:
                stop()
