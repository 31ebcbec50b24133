"""An application's topics: their names and settings, and the client that looks after them."""

import asyncio
import contextlib
import functools
import logging
from collections.abc import AsyncIterator, Iterable, Mapping
from dataclasses import dataclass
from typing import Self

from aiokafka import AIOKafkaClient, TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.protocol.admin import DeleteRecordsRequest

from sketchstream.config import Config
from sketchstream.errors import SketchstreamError, UsageError
from sketchstream.runtime.kafka.client.connection import (
    REQUEST_TIMEOUT_MS,
    RETRY_S,
    client_options,
    patiently,
)
from sketchstream.runtime.kafka.client.topic_ids import TopicInfo, describe
from sketchstream.streams.contract import MAX_VALUE_BYTES
from sketchstream.streams.topology import REJECTED, ResultTopic

log = logging.getLogger(__name__)

MIB = 2**20
_HOUR_MS = 3_600_000
_DAY_MS = 24 * _HOUR_MS
#: The most that one record may grow to. A broker takes no request above 100 MiB by default.
MAX_ROUTED_BYTES = 64 * MIB
#: How long the changelog remembers a deletion.
TOMBSTONE_LIFE_MS = 2 * _DAY_MS
_KEEP_ALL = {"retention.ms": -1, "retention.bytes": -1}


@dataclass(frozen=True)
class Topic:
    name: str
    partitions: int
    settings: Mapping[str, str | int]
    #: The settings without which data would be lost.
    essential: tuple[str, ...] = ()


class Topics:
    def __init__(self, config: Config, results: Iterable[ResultTopic] = ()) -> None:
        app, count = config.app, config.partitions
        largest_input = {"max.message.bytes": config.limits.record_size + MIB}
        self.inputs = {
            stream: Topic(config.topic_of(stream), count, largest_input)
            for stream in config.streams
        }
        self.results = {
            each.name: Topic(f"{app}.{each.name}", count, _compacted(each.kept_days))
            for each in (*results, REJECTED)
        }
        # Never emptied by age: each shard deletes what its checkpoint has made needless.
        rows: dict[str, str | int] = {
            "max.message.bytes": MAX_ROUTED_BYTES + MIB,
            "cleanup.policy": "delete",
        }
        rows |= {**_KEEP_ALL, "segment.bytes": 128 * MIB, "segment.ms": _HOUR_MS // 6}
        self.rows = Topic(f"{app}.internal.rows", count, rows, ("cleanup.policy", *_KEEP_ALL))
        changelog = _compacted(None) | {"delete.retention.ms": TOMBSTONE_LIFE_MS}
        self.changelog = Topic(f"{app}.internal.changelog", count, changelog, ("cleanup.policy",))
        self.settings = Topic(f"{app}.internal.settings", 1, _KEEP_ALL, tuple(_KEEP_ALL))
        # Faust's name. Whoever is assigned its one partition leads.
        self.leader = Topic(f"{app}-__assignor-__leader", 1, {})


def _compacted(life_days: int | None) -> dict[str, str | int]:
    settings: dict[str, str | int] = {
        "cleanup.policy": "compact",
        "max.message.bytes": MAX_VALUE_BYTES + MIB,
        # The open segment is never compacted, and a recovery reads all of it.
        "segment.bytes": 64 * MIB,
        "segment.ms": _HOUR_MS,
    }
    if life_days:
        settings |= {"cleanup.policy": "compact,delete", "retention.ms": life_days * _DAY_MS}
    return settings


class Admin:
    """Its requests wait for an absent broker, except for `delete_before`."""

    def __init__(self, config: Config) -> None:
        self._replication = config.kafka.replication
        self._options = client_options(config)
        self._client = AIOKafkaClient(**self._options)

    async def __aenter__(self) -> Self:
        await patiently("connect (do the TLS and SASL settings match?)", self._client.bootstrap)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._client.close()

    async def describe(self, names: Iterable[str]) -> dict[str, TopicInfo]:
        wanted = list(names)
        return await patiently("describe the topics", lambda: describe(self._client, wanted))

    async def ensure(self, topics: Iterable[Topic]) -> dict[str, TopicInfo]:
        """Create those that are missing, and refuse one that is set up to lose data."""
        wanted = {topic.name: topic for topic in topics}
        found = await self.describe(wanted)
        for name in found:
            if wanted[name].essential:
                await patiently("read topic settings", functools.partial(self._check, wanted[name]))
        if missing := [topic for name, topic in wanted.items() if name not in found]:
            await patiently("create topics", lambda: self._create(missing))
        while len(found := await self.describe(wanted)) < len(wanted):  # noqa: ASYNC110
            await asyncio.sleep(RETRY_S / 5)
        return found

    async def delete_before(self, topic: str, offsets: Mapping[int, int]) -> None:
        # The admin client's own way first fetches the metadata of every topic in the cluster.
        await self._client.add_topic(topic)
        for partition, offset in offsets.items():
            leader = self._client.cluster.leader_for_partition(TopicPartition(topic, partition))
            request = DeleteRecordsRequest([(topic, [(partition, offset)])], REQUEST_TIMEOUT_MS)
            response = await self._client.send(leader, request)
            [(_, [(_, _, code, *_)], *_)] = response.topics
            if code:
                await self._client.force_metadata_update()
                raise errors.for_code(code)(topic)

    @contextlib.asynccontextmanager
    async def _admin(self) -> AsyncIterator[AIOKafkaAdminClient]:
        admin = AIOKafkaAdminClient(**self._options)
        try:
            await admin.start()
            yield admin
        finally:
            await admin.close()

    async def _create(self, topics: list[Topic]) -> None:
        copies = self._replication or min(3, len(self._client.cluster.brokers()))
        new = []
        for topic in topics:
            settings = {name: str(value) for name, value in topic.settings.items()}
            settings["min.insync.replicas"] = str(max(1, copies - 1))
            new.append(NewTopic(topic.name, topic.partitions, copies, topic_configs=settings))
        async with self._admin() as admin:
            response = await admin.create_topics(new)
        for name, code, message in response.topic_errors:
            error = errors.for_code(code)
            if error is errors.NoError:
                log.debug("Created the topic %s", name)
            elif error.retriable:
                raise error(message)
            elif error is not errors.TopicAlreadyExistsError:
                raise SketchstreamError(f"cannot create the topic {name}: {message or error()}")

    async def _check(self, topic: Topic) -> None:
        resource = ConfigResource(
            ConfigResourceType.TOPIC, topic.name, dict.fromkeys(topic.essential)
        )
        async with self._admin() as admin:
            [response] = await admin.describe_configs([resource])
        *_, entries = response.resources[0]
        for name, value, *_ in entries:
            if value != str(topic.settings[name]):
                raise UsageError(
                    f"the topic {topic.name} has {name}={value}, which would lose data; "
                    f"set it to {topic.settings[name]}"
                )
