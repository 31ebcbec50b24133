"""A look at a topic's latest records, with no group and no stored offset."""

import asyncio

from aiokafka import AIOKafkaConsumer, TopicPartition

from sketchstream.config import Config
from sketchstream.errors import SketchstreamError
from sketchstream.runtime.kafka.client.connection import (
    CLIENT_ERRORS,
    client_options,
    wait_for_broker,
)

_PATIENCE_S = 10
_POLL_MS = 500


async def latest_values(config: Config, topic: str, most: int) -> list[bytes]:
    """About `most` of them, from all its partitions. Raises `SketchstreamError`."""
    await wait_for_broker(config, _PATIENCE_S)
    options = client_options(config) | {"isolation_level": "read_committed"}
    try:
        async with AIOKafkaConsumer(enable_auto_commit=False, **options) as consumer:
            # Asking for one topic by name could create it.
            if topic not in await consumer.topics():
                raise SketchstreamError(f"{config.broker} has no topic {topic}")
        async with AIOKafkaConsumer(topic, enable_auto_commit=False, **options) as consumer:
            return await _read_ends(consumer, list(consumer.assignment()), most)
    except CLIENT_ERRORS as error:
        raise SketchstreamError(f"cannot read {topic}: {error!r}") from None


async def _read_ends(
    consumer: AIOKafkaConsumer, partitions: list[TopicPartition], most: int
) -> list[bytes]:
    firsts = await consumer.beginning_offsets(partitions)
    ends = await consumer.end_offsets(partitions)
    unread = {each for each in partitions if ends[each] > firsts[each]}
    for partition in unread:
        consumer.seek(partition, max(firsts[partition], ends[partition] - most // len(unread) - 2))
    values: list[bytes] = []
    deadline_s = asyncio.get_running_loop().time() + _PATIENCE_S
    while unread and asyncio.get_running_loop().time() < deadline_s:
        fetched = await consumer.getmany(*unread, timeout_ms=_POLL_MS, max_records=most)
        values += [each.value for records in fetched.values() for each in records if each.value]
        unread = {each for each in unread if await consumer.position(each) < ends[each]}
    return values
