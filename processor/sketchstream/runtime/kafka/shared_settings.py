"""What all workers of an application agree on: the pinned settings, what is counted, a secret.

They are kept as a short log, in which the first record to name a setting decides it. Workers that
start at the same moment therefore reach the same answer. Whether a metric or a rule is switched on
is decided by the last record instead.
"""

import functools
import secrets

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from sketchstream.config import Config
from sketchstream.errors import NewerFormatError, SketchstreamError, UsageError
from sketchstream.runtime.kafka.client.connection import client_options, patiently
from sketchstream.runtime.manifest import Manifest, checked_manifest
from sketchstream.streams.topology import Topology

VERSION = 1


class Proposal(msgspec.Struct):
    version: int
    secret: str
    manifest: Manifest
    enabled: dict[str, bool] = {}


async def agree(config: Config, topology: Topology, topic: str) -> str:
    """The cluster's secret. Raises if this worker's settings or release cannot join it."""
    enabled, proposed = _enabled(config, topology), False
    while True:
        agreed = await _agreed(config, topic)
        stored = msgspec.json.encode(agreed.manifest, order="sorted") if agreed else None
        own = checked_manifest(stored, config, config.partitions, topology.pipelines)
        manifest = msgspec.json.decode(own, type=Manifest)
        if agreed:
            _refuse_if_unknown(agreed, enabled)
            recorded = proposed or enabled.items() <= agreed.enabled.items()
            if agreed.manifest == manifest and recorded:
                return agreed.secret
        proposal = Proposal(VERSION, secrets.token_urlsafe(32), manifest, enabled)
        write = functools.partial(_append, config, topic, msgspec.json.encode(proposal))
        await patiently(f"write {topic}", write)
        proposed = True


async def check_still_alike(config: Config, topology: Topology, topic: str) -> None:
    """Raises if a later worker keeps more than this one, which would drop its share of that."""
    agreed, own = await _agreed(config, topic), _enabled(config, topology)
    enabled = agreed.enabled if agreed else {}
    if lacking := [name for name, on in enabled.items() if on and not own.get(name)]:
        raise UsageError(
            f"another worker has started with {', '.join(lacking)}, which this one does not keep. "
            "It has handed its work over: start it again with the same configuration"
        )


def _refuse_if_unknown(agreed: Proposal, own: dict[str, bool]) -> None:
    if unknown := [name for name, on in agreed.enabled.items() if on and name not in own]:
        raise UsageError(
            f"the application keeps {', '.join(unknown)}, which this worker's configuration "
            "lacks. Give every worker the same --config; to retire a metric or a rule, first run "
            "with enabled = false in its table"
        )


def _enabled(config: Config, topology: Topology) -> dict[str, bool]:
    return {name: on for each in topology.pipelines for name, on in each.enabled(config).items()}


async def _agreed(config: Config, topic: str) -> Proposal | None:
    read = functools.partial(_read, config, TopicPartition(topic, 0))
    return settle(await patiently(f"read {topic}", read))


def settle(records: list[bytes]) -> Proposal | None:
    agreed = None
    for proposal in map(_decode, records):
        agreed = agreed or proposal
        agreed.enabled |= proposal.enabled
        ours, theirs = agreed.manifest, proposal.manifest
        ours.settings = theirs.settings | ours.settings
        for name, version in theirs.versions.items():
            ours.versions[name] = max(version, ours.versions.get(name, 0))
    return agreed


def _decode(record: bytes) -> Proposal:
    try:
        version = msgspec.json.decode(record, type=dict[str, object]).get("version")
        if isinstance(version, int) and version > VERSION:
            raise NewerFormatError("the application's settings topic", version, VERSION)
        return msgspec.json.decode(record, type=Proposal)
    except msgspec.DecodeError as error:
        raise SketchstreamError(f"the application's settings topic is damaged: {error}") from None


async def _read(config: Config, partition: TopicPartition) -> list[bytes]:
    consumer = AIOKafkaConsumer(
        **client_options(config), auto_offset_reset="earliest", fetch_max_wait_ms=10
    )
    try:
        await consumer.start()
        consumer.assign([partition])
        end = (await consumer.end_offsets([partition]))[partition]
        records: list[bytes] = []
        while await consumer.position(partition) < end:
            records.append((await consumer.getone()).value or b"")
        return records
    finally:
        await consumer.stop()


async def _append(config: Config, topic: str, record: bytes) -> None:
    producer = AIOKafkaProducer(**client_options(config), acks="all")
    try:
        await producer.start()
        await producer.send_and_wait(topic, record, key=secrets.token_bytes(8), partition=0)
    finally:
        await producer.stop()
