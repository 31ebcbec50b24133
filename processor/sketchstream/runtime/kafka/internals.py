"""Every use of a private name of Faust or aiokafka. Both are pinned to a minor version, and
tests/kafka/test_assumptions.py fails if one of these names moves."""

import asyncio
import functools
import logging
from collections.abc import Awaitable, Callable, Collection, Iterator
from typing import Any, NamedTuple

import aiokafka.client
import aiokafka.conn
import aiokafka.consumer.fetcher
import faust
from aiokafka import AIOKafkaConsumer
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.record.memory_records import MemoryRecords
from faust.stores import rocksdb
from faust.tables.manager import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from rocksdict import Rdict

from sketchstream.errors import SketchstreamError
from sketchstream.runtime.kafka.fetch.frames import FrameProtocol
from sketchstream.runtime.kafka.fetch.record_batches import RecordBatch, split_batches

#: A subclass of a Faust service would otherwise log Faust's lines under our own name.
FAUST_LOG = logging.getLogger("faust")


class WholeFetch(NamedTuple):
    start: int
    end: int
    batches: list[RecordBatch]


class _KeptBytes:
    """aiokafka's compiled reader does not give back the bytes that it reads."""

    def __init__(self, data: bytes) -> None:
        self.data, self._reader = data, MemoryRecords(data)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._reader, name)


class _OneRecord:
    """Stands in for a partition's records, and yields them all as one `WholeFetch`."""

    def __init__(self, partition: TP, data: bytes, aborted: Any, start: int) -> None:
        self._partition, self._data, self._aborted = partition, data, aborted or ()
        self.next_fetch_offset = start

    def __iter__(self) -> Iterator[WholeFetch]:
        start = self.next_fetch_offset
        try:
            batches, self.next_fetch_offset = split_batches(self._data, start, self._aborted)
        except SketchstreamError as error:
            topic, index = self._partition
            raise SketchstreamError(f"cannot read {topic}/{index}: {error}") from None
        yield WholeFetch(start, self.next_fetch_offset, batches)


def _partition_records(partition: TP, records: _KeptBytes, *rest: Any) -> Any:
    aborted, start, _, value_deserializer, *_ = rest
    if value_deserializer is WholeFetch:
        return _OneRecord(partition, records.data, aborted, start)
    return PartitionRecords(partition, records, *rest)


def whole_fetch_consumer(**options: Any) -> AIOKafkaConsumer:
    """A consumer whose `getmany` gives one `WholeFetch` a partition. Others work as before."""
    aiokafka.conn.AIOKafkaProtocol = FrameProtocol
    aiokafka.consumer.fetcher.MemoryRecords = _KeptBytes
    aiokafka.consumer.fetcher.PartitionRecords = _partition_records
    return AIOKafkaConsumer(value_deserializer=WholeFetch, **options)


def never_create_topics_by_asking() -> None:
    """A broker would otherwise make a deleted changelog again, with settings that lose data."""
    request = functools.partial(MetadataRequest, allow_auto_topic_creation=False)
    aiokafka.client.MetadataRequest = request


def limit_prefetch_wait(consumer: AIOKafkaConsumer, seconds: float) -> None:
    """How long one partition's untaken fetch may hold back those of the others."""
    consumer._fetcher._prefetch_backoff = seconds


def size_fetches(consumer: AIOKafkaConsumer, bytes_for: Callable[[str], int]) -> None:
    """How much to ask of each partition. aiokafka has one setting for all topics."""
    plan = consumer._fetcher._get_actions_per_node

    def sized_plan(assignment: Any) -> Any:
        requests, *rest = plan(assignment)
        for _, request in requests:
            for topic, asked in request.topics:
                asked[:] = [(index, offset, bytes_for(topic)) for index, offset, _ in asked]
        return requests, *rest

    consumer._fetcher._get_actions_per_node = sized_plan


def raise_if_fetcher_died(consumer: AIOKafkaConsumer) -> None:
    if consumer._fetcher.error_future.done():
        consumer._fetcher.error_future.result()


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


async def start_polling(app: faust.App) -> None:
    """Faust would wait for the first recovery, and so never hear that the group refuses it."""
    await app._fetcher.maybe_start()


class PromptTableManager(TableManager):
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
