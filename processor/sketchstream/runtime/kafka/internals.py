"""Every use of a private name of Faust or aiokafka. Both are pinned to a minor version, and
tests/runtime/kafka/test_assumptions.py fails if one of these names moves."""

import asyncio
import functools
import logging
from collections.abc import Awaitable, Callable, Collection
from typing import Any

import aiokafka.client
import aiokafka.conn
import faust
from aiokafka import AIOKafkaConsumer, errors
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from faust.stores import rocksdb
from faust.tables.manager import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from rocksdict import Rdict

from sketchstream.runtime.kafka.fetch.frames import FrameProtocol

#: A subclass of a Faust service would otherwise log Faust's lines under our own name.
FAUST_LOG = logging.getLogger("faust")
_COORDINATOR_HAS_MOVED = (
    errors.NotCoordinatorForGroupError,
    errors.GroupCoordinatorNotAvailableError,
)


def read_responses_without_copies() -> None:
    aiokafka.conn.AIOKafkaProtocol = FrameProtocol


def never_create_topics_by_asking() -> None:
    """A broker would otherwise make a deleted changelog again, with settings that lose data."""
    request = functools.partial(MetadataRequest, allow_auto_topic_creation=False)
    aiokafka.client.MetadataRequest = request


def raise_offset_fetch_errors(consumer: AIOKafkaConsumer) -> None:
    """aiokafka ignores the error of the whole response, and so takes it for "no offsets"."""
    coordinator = consumer._coordinator
    send = coordinator._send_req

    async def checked(request: Any) -> Any:
        response = await send(request)
        if isinstance(request, OffsetFetchRequest) and getattr(response, "error_code", None):
            error = errors.for_code(response.error_code)
            if error in _COORDINATOR_HAS_MOVED:
                coordinator.coordinator_dead()
            raise error(coordinator.group_id)
        return response

    coordinator._send_req = checked


def wrap_heartbeat(
    consumer: AIOKafkaConsumer, wrapper: Callable[[Callable[[], Awaitable[bool]]], Awaitable[bool]]
) -> None:
    coordinator = consumer._coordinator
    coordinator._do_heartbeat = functools.partial(wrapper, coordinator._do_heartbeat)


def request_rejoin(consumer: AIOKafkaConsumer) -> None:
    consumer._coordinator.request_rejoin()


async def committed_offsets(consumer: AIOKafkaConsumer, partitions: Collection[TP]) -> Any:
    """With the metadata that the public `committed` leaves out."""
    return await consumer._coordinator.fetch_committed_offsets(partitions)


class ConsumerThread(driver.AIOKafkaConsumerThread):
    """Faust's thread, around a client that `new_client` sets up."""

    logger = FAUST_LOG
    new_client: Callable[[], AIOKafkaConsumer]

    @property
    def client(self) -> AIOKafkaConsumer:
        return self._ensure_consumer()

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        return self.new_client()


class Consumer(driver.Consumer):
    """Faust's consumer, on the thread that `new_thread` makes."""

    logger = FAUST_LOG
    new_thread: Callable[[], ConsumerThread]

    def _new_consumer_thread(self) -> ConsumerThread:
        return self.new_thread()

    def allow_going_back(self, partition: TP) -> None:
        """Faust drops a message whose offset is below the last one that it saw."""
        self._read_offset.pop(partition, None)


class PromptTableManager(TableManager):
    """Faust's table manager, which starts at once."""

    logger = FAUST_LOG

    async def on_start(self) -> None:
        """As Faust's own, less a second's sleep."""
        await asyncio.sleep(0)
        await self._update_channels()
        await self.recovery.start()


class RocksStore(rocksdb.Store):
    """Faust's store, addressed by partition instead of by the event in hand."""

    logger = FAUST_LOG

    def database(self, partition: int) -> Rdict:
        database: Rdict = self._db_for_partition(partition)
        return database

    def open_databases(self) -> dict[int, Rdict]:
        return self._dbs  # type: ignore[return-value]


class Table(faust.Table[bytes, bytes]):
    """Faust's table, on the store that `new_store` makes."""

    logger = FAUST_LOG
    new_store: Callable[[], RocksStore]

    def _new_store(self) -> RocksStore:
        return self.new_store()
