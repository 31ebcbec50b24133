"""Topics' ids, which tell a topic from an earlier one of the same name.

aiokafka stops short of the Metadata version that carries them, so it is spelt out here.
"""

from typing import Any, NamedTuple

from aiokafka import AIOKafkaClient, errors
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.types import (
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    TaggedFields,
)

from sketchstream.errors import UsageError

_TEXT = CompactString("utf-8")
_ID = Schema(("high", Int64), ("low", Int64))
_TAGS = ("tags", TaggedFields)


class TopicInfo(NamedTuple):
    """What a broker says of a topic that exists."""

    #: The topic's name, where the broker is too old to have ids.
    id: str
    partitions: int
    #: The copies of its least replicated partition.
    replicas: int


class _Response(Response):  # type: ignore[misc]
    API_KEY = 3
    API_VERSION = 10
    _PARTITIONS = CompactArray(
        ("error_code", Int16),
        *((name, Int32) for name in ("partition", "leader", "leader_epoch")),
        *((name, CompactArray(Int32)) for name in ("replicas", "in_sync", "offline")),
        _TAGS,
    )
    _TOPICS = CompactArray(
        ("error_code", Int16),
        ("topic", _TEXT),
        ("id", _ID),
        ("is_internal", Boolean),
        ("partitions", _PARTITIONS),
        ("operations", Int32),
        _TAGS,
    )
    _BROKERS = CompactArray(("id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", _BROKERS),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        ("topics", _TOPICS),
        ("operations", Int32),
        _TAGS,
    )


class _Fields(RequestStruct):  # type: ignore[misc]
    API_KEY = 3
    API_VERSION = 10
    FLEXIBLE_VERSION = True
    RESPONSE_TYPE = _Response
    SCHEMA = Schema(
        ("topics", CompactArray(("id", _ID), ("topic", _TEXT), _TAGS)),
        *((name, Boolean) for name in ("create", "cluster_operations", "topic_operations")),
        _TAGS,
    )


class _Request(Request[_Fields]):  # type: ignore[misc]
    API_KEY = 3

    def __init__(self, topics: list[str]) -> None:
        self._topics = topics

    def build(self, fields: Any) -> Any:
        return fields([((0, 0), topic, {}) for topic in self._topics], False, False, False, {})


async def describe(client: AIOKafkaClient, names: list[str], node: int) -> dict[str, TopicInfo]:
    """Those of the topics that this broker knows of. It creates none."""
    try:
        response = await client.send(node, _Request(names))
    except NotImplementedError:
        response = await client.send(node, MetadataRequest(names, allow_auto_topic_creation=False))
    found = {}
    for topic in response.to_object()["topics"]:
        name = topic["topic"]
        error = errors.for_code(topic["error_code"])
        if error is errors.NoError:
            words = topic.get("id", {}).values()
            identity = "".join(f"{word % 2**64:016x}" for word in words)
            replicas = min((len(each["replicas"]) for each in topic["partitions"]), default=0)
            found[name] = TopicInfo(identity or name, len(topic["partitions"]), replicas)
        elif error is errors.InvalidTopicError:
            raise UsageError(f"{name!r} cannot be the name of a Kafka topic")
        elif error is not errors.UnknownTopicOrPartitionError:
            raise error(name)
    return found
