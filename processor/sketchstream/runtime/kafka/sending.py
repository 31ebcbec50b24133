"""Publishing records to a stream's topic, from code that is not asynchronous."""

import asyncio
import contextlib
import logging
from collections.abc import Iterator, Sequence
from typing import Self

from sketchstream.config import Config
from sketchstream.errors import SketchstreamError
from sketchstream.runtime.kafka.client.connection import wait_for_broker
from sketchstream.runtime.kafka.client.topics import Admin, Topics
from sketchstream.runtime.kafka.client.writer import BATCH_BYTES, Writer, together
from sketchstream.runtime.kafka.scheduling import Scheduler

log = logging.getLogger(__name__)

_BROKER_PATIENCE_S = 10
_CONFIRM_TIMEOUT_S = 120


class Sender:
    """Entering it creates the topic if that is missing."""

    def __init__(self, config: Config, stream: str) -> None:
        self._config = config
        self._topic = Topics(config).inputs[stream]
        self._runner = asyncio.Runner()

    def __enter__(self) -> Self:
        try:
            self._writer = self._runner.run(self._connect())
        except BaseException:
            self._runner.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        # After a failure, stopping would wait for the very broker that has gone.
        with self._runner, contextlib.suppress(TimeoutError):
            self._runner.run(asyncio.wait_for(self._writer.stop(), 2))

    def send(self, values: Sequence[bytes]) -> None:
        """Return once the broker has confirmed them all."""
        writes = (self._writer.submit(self._topic.name, group) for group in _groups(values))
        try:
            self._runner.run(asyncio.wait_for(together(writes), _CONFIRM_TIMEOUT_S))
        except TimeoutError:
            raise SketchstreamError(
                f"{self._config.broker} has confirmed nothing for {_CONFIRM_TIMEOUT_S} s"
            ) from None

    async def _connect(self) -> Writer:
        await wait_for_broker(self._config, _BROKER_PATIENCE_S)
        try:
            async with asyncio.timeout(_CONFIRM_TIMEOUT_S / 4), Admin(self._config) as admin:
                if not await admin.describe([self._topic.name]):
                    log.warning("No worker reads %s yet; creating that topic", self._topic.name)
                await admin.ensure([self._topic])
        except TimeoutError:
            raise SketchstreamError(
                f"{self._config.broker} accepts a connection, but no request: do the TLS and SASL "
                "settings match its listener, and can its advertised address be reached?"
            ) from None
        writer = Writer(self._config, Scheduler())
        await writer.start(self._topic.name)
        return writer


def _groups(values: Sequence[bytes]) -> Iterator[Sequence[bytes]]:
    """About a batch each, so that a large input spreads over the partitions."""
    first = size = 0
    for index, value in enumerate(values):
        if size and size + len(value) > BATCH_BYTES:
            yield values[first:index]
            first, size = index, 0
        size += len(value)
    if values:
        yield values[first:]
