"""What a member does on timers. Each has its own task, since any may wait long for a broker."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable

from aiokafka import errors
from aiokafka.structs import OffsetAndMetadata
from faust.types import TP

from sketchstream.errors import SketchstreamError
from sketchstream.runtime.kafka.client.connection import CLIENT_ERRORS
from sketchstream.runtime.kafka.rebalance import Membership

log = logging.getLogger(__name__)


class PeriodicTasks:
    def __init__(self, member: Membership) -> None:
        self._member = member
        self._committed: dict[TP, OffsetAndMetadata] = {}
        self._deleted: dict[int, int] = {}
        self._was_ready = self._was_in_group = False

    def start(self) -> None:
        timers = {self._watch: 0.2, self._commit: 1.0, self._follow_others: 1.0}
        timers |= {self._delete_rows: 5.0, self._member.check_topics: 5.0}
        for task, interval_s in timers.items():
            self._member.spawn(self._repeat(task, interval_s))

    async def _repeat(self, task: Callable[[], Awaitable[None]], interval_s: float) -> None:
        while True:
            await asyncio.sleep(interval_s)
            await self._member.spawn(task())

    async def _watch(self) -> None:
        member = self._member
        if member.app.crashed:
            raise member.app.crash_reason or SketchstreamError("Faust has stopped")
        if member.ready and not self._was_ready:
            log.info("Ready, with the shards %s", sorted(member.shards.owned))
        if self._was_in_group and not member.consumer.in_group:
            log.warning("Out of touch with the group at %s; waiting for it", member.config.broker)
        self._was_ready, self._was_in_group = member.ready, member.consumer.in_group

    async def _commit(self) -> None:
        offsets = self._member.offsets()
        changed = {at: each for at, each in offsets.items() if self._committed.get(at) != each}
        if changed and await self._member.consumer.store_offsets(changed):
            self._committed = offsets

    async def _follow_others(self) -> None:
        shards = self._member.shards
        if owing := [TP(shards.rows.topic, index) for index in shards.backpressure.others_owing()]:
            for partition, applied in (await self._member.consumer.committed(owing)).items():
                shards.backpressure.applied(partition.partition, applied.offset)

    async def _delete_rows(self) -> None:
        shards = self._member.shards
        needless = {
            index: owned.durable
            for index, owned in shards.owned.items()
            if owned.durable > self._deleted.get(index, 0)
        }
        with contextlib.suppress(*CLIENT_ERRORS):
            try:
                await self._member.admin.delete_before(shards.rows.topic, needless)
            except errors.TopicAuthorizationFailedError:
                log.error("%s will grow until this user may Delete on it", shards.rows.topic)
            self._deleted |= needless
