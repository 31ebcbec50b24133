"""Faust's assignor, made to follow a plan. Faust's own moves a shard before it has been copied.

Claims and plans travel as one more field of Faust's messages, so that a worker of 0.1.0 can be in
the group for the one generation in which it learns that it must stop.
"""

import zlib
from typing import Any

import msgspec
from aiokafka.coordinator.protocol import (
    ConsumerProtocolMemberAssignment,
    ConsumerProtocolMemberMetadata,
)
from faust.assignor import PartitionAssignor

from sketchstream.runtime.kafka.context import WorkerContext
from sketchstream.runtime.kafka.group.plan import Assignment, Claim, make_plan


class _Joining(msgspec.Struct):
    url: str
    claim: Claim | None = None


class _Assigned(msgspec.Struct):
    part: Assignment | None = None


class WarmAssignor(PartitionAssignor):
    """It runs on the consumer's thread, between the worker's `on_revoked` and `on_assigned`."""

    #: Set before the app starts.
    context: WorkerContext
    #: Set before each rebalance.
    claim: Claim
    #: None if a worker of 0.1.0 made the assignment.
    latest: Assignment | None = None

    def metadata(self, topics: set[str]) -> ConsumerProtocolMemberMetadata:
        message = _faust_message(self.claim.url, {}) | {"claim": self.claim}
        return ConsumerProtocolMemberMetadata(
            self.version, list(topics), msgspec.json.encode(message)
        )

    def assign(self, cluster: Any, member_metadata: Any) -> Any:
        joining = {
            member: msgspec.json.decode(metadata.user_data, type=_Joining)
            for member, metadata in member_metadata.items()
        }
        claims = {member: each.claim for member, each in joining.items() if each.claim}
        members = sorted(claims, key=lambda member: (claims[member].url, member))
        config = self.context.config
        sizes = {
            topic: len(partitions)
            for topic in config.streams_by_topic()
            if (partitions := cluster.partitions_for_topic(topic))
        }
        ordered = [claims[member] for member in members]
        plan = make_plan(ordered, config.partitions, config.kafka.standbys, sizes)
        parts = {member: Assignment(plan, me) for me, member in enumerate(members)}
        return {
            member: self._encoded(each.url, parts.get(member)) for member, each in joining.items()
        }

    def on_assignment(self, assignment: Any) -> None:
        super().on_assignment(assignment)
        message = zlib.decompress(assignment.user_data)
        self.latest = msgspec.json.decode(message, type=_Assigned).part

    def _encoded(self, url: str, part: Assignment | None) -> ConsumerProtocolMemberAssignment:
        topics = self.context.topics
        partitions = {}
        if part:
            partitions = part.partitions
            partitions[topics.rows.name] = partitions[topics.changelog.name] = part.shards
            partitions[topics.leader.name] = [0] if part.plan.leader == part.me else []
        message = _faust_message(url, partitions) | {"part": part}
        return ConsumerProtocolMemberAssignment(
            self.version, sorted(partitions.items()), zlib.compress(msgspec.json.encode(message))
        )


def _faust_message(url: str, partitions: dict[str, list[int]]) -> dict[str, Any]:
    assignment = {"actives": partitions, "standbys": {}}
    return {"url": url, "assignment": assignment, "changelog_distribution": {}}
