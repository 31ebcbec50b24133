"""An application's topics: their names and their settings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from sketchstream.config import Config
from sketchstream.errors import UsageError
from sketchstream.runtime.kafka.client.topic_ids import TopicInfo
from sketchstream.streams.sizes import MIB
from sketchstream.streams.topology import REJECTED, ResultTopic
from sketchstream_core.durations import DAY_MS, HOUR_MS, MINUTE_MS

#: Under the 1 MiB that a broker takes by default. What is larger is split.
RECORD_BYTES = 900_000
USUAL_COPIES = 3
#: Every shard writes to every partition of a result topic, so more would cost their product.
_MOST_RESULT_PARTITIONS = 4
_KEEP_ALL = {"retention.ms": -1, "retention.bytes": -1}


@dataclass(frozen=True)
class Topic:
    """A topic as it would be created."""

    name: str
    partitions: int
    settings: Mapping[str, str | int]
    #: The settings without which data would be lost. A broker may refuse any other.
    essential: tuple[str, ...] = ()


class Topics:
    """Every topic that an application reads or writes."""

    def __init__(self, config: Config, results: Iterable[ResultTopic] = ()) -> None:
        app = config.app
        shards = config.partitions
        # For other producers, which cannot split a large page.
        largest_input = {"max.message.bytes": config.limits.record_size + MIB}
        self.inputs = {
            name: Topic(name, shards, largest_input) for name in config.streams_by_topic()
        }
        partitions = min(shards, _MOST_RESULT_PARTITIONS)
        self.results = {
            each.name: Topic(f"{app}.{each.name}", partitions, _compacted(each.kept_days))
            for each in (*results, REJECTED)
        }
        # Never emptied by age: each shard deletes what its checkpoint has made needless.
        kept: dict[str, str | int] = {"cleanup.policy": "delete", **_KEEP_ALL}
        segments = {"segment.bytes": 128 * MIB, "segment.ms": 10 * MINUTE_MS}
        self.rows = Topic(f"{app}.internal.rows", shards, kept | segments, tuple(kept))
        changelog = _compacted(None) | {"delete.retention.ms": 2 * DAY_MS}
        self.changelog = Topic(f"{app}.internal.changelog", shards, changelog, ("cleanup.policy",))
        self.settings = Topic(f"{app}.internal.settings", 1, _KEEP_ALL, tuple(_KEEP_ALL))
        # Faust's name. Whoever is assigned its one partition leads.
        self.leader = Topic(f"{app}-__assignor-__leader", 1, {})

    @property
    def own(self) -> list[Topic]:
        """All but the inputs."""
        return [self.settings, self.rows, self.changelog, self.leader, *self.results.values()]

    def check_sizes(self, found: Mapping[str, TopicInfo]) -> None:
        for topic in (self.rows, self.changelog, self.leader):
            if (partitions := found[topic.name].partitions) != topic.partitions:
                raise UsageError(
                    f"the topic {topic.name} has {partitions} partitions, and the state needs "
                    f"exactly {topic.partitions}. Start afresh with a new --app"
                )


def with_replication(topic: Topic, copies: int) -> dict[str, str]:
    """All the settings to ask for, as text."""
    settings = {**topic.settings, "min.insync.replicas": max(1, copies - 1)}
    return {name: str(value) for name, value in settings.items()}


def _compacted(life_days: int | None) -> dict[str, str | int]:
    settings: dict[str, str | int] = {
        "cleanup.policy": "compact",
        # The open segment is never compacted, and a recovery reads all of it.
        "segment.bytes": 64 * MIB,
        "segment.ms": HOUR_MS,
    }
    if life_days:
        settings |= {"cleanup.policy": "compact,delete", "retention.ms": life_days * DAY_MS}
    return settings
