"""Writes one reader's rows, in order."""

import asyncio
from collections.abc import Mapping, Sequence

from sketchstream.inputs.batches import Rejection
from sketchstream.runtime.kafka.client.writer import WriteError, Writer
from sketchstream.runtime.kafka.context import WorkerContext
from sketchstream.runtime.kafka.reading.steps import InputPartition
from sketchstream.runtime.kafka.scheduling import Backpressure
from sketchstream.runtime.partitioner import rejected_results

_RECHECK_S = 0.005


class StoppedError(Exception):
    """The assignment has ended, or one of its writes has failed."""


class RowSender:
    """One write is under way at a time, since rows that overtook lost ones would hide them.

    An offset becomes durable only when the broker has all that the records before it caused.
    """

    def __init__(self, context: WorkerContext, writer: Writer, backpressure: Backpressure) -> None:
        self._context = context
        self._writer = writer
        self._backpressure = backpressure
        self._writing: asyncio.Task[None] | None = None
        self._stopped = False

    async def send(
        self,
        rows: Sequence[tuple[int, bytes]] = (),
        rejections: Sequence[Rejection] = (),
        durable: Mapping[InputPartition, int] | None = None,
    ) -> None:
        """Return once the write has begun. Raises `StoppedError`."""
        await self.flush()
        self._writing = asyncio.create_task(self._write(rows, list(rejections), durable or {}))

    async def flush(self) -> None:
        if self._writing and not self._writing.done():
            await asyncio.wait([self._writing])
        if self._stopped:
            raise StoppedError

    async def until_shards_keep_up(self, *, live: bool) -> None:
        while self._backpressure.blocks(live=live) and not self._stopped:  # noqa: ASYNC110
            await asyncio.sleep(_RECHECK_S)

    async def stop(self, timeout_s: float) -> None:
        """Send nothing more, and give what is under way some time to arrive."""
        self._stopped = True
        if self._writing:
            await asyncio.wait([self._writing], timeout=timeout_s)
            self._writing.cancel()

    async def _write(
        self,
        rows: Sequence[tuple[int, bytes]],
        rejections: list[Rejection],
        durable: Mapping[InputPartition, int],
    ) -> None:
        context = self._context
        try:
            # First, since a reader with no group offset resumes after the rows that shards have.
            if rejections:
                await self._writer.publish(context.config.app, [rejected_results(rejections)])
            for shard, offset in (await self._writer.send(context.topics.rows.name, rows)).items():
                self._backpressure.sent(shard, offset)
        except Exception as error:
            if not (self._stopped and isinstance(error, WriteError)):
                context.supervisor.report(error)
            self._stopped = True
        else:
            for source, offset in durable.items():
                source.durable = max(source.durable, offset)
