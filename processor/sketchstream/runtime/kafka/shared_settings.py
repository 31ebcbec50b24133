"""What all workers of an application agree on: the pinned settings, and a secret.

They are kept as a short log, in which the first record to name a setting decides it. Workers that
start at the same moment therefore reach the same answer.
"""

import functools
import secrets

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from sketchstream.config import Config
from sketchstream.errors import NewerFormatError, SketchstreamError
from sketchstream.runtime.kafka.connection import client_options, patiently
from sketchstream.runtime.manifest import Manifest, checked_manifest
from sketchstream.stages.pipelines import PIPELINES

VERSION = 1


class Proposal(msgspec.Struct):
    version: int
    secret: str
    manifest: Manifest


async def agree(config: Config, topic: str) -> str:
    """The cluster's secret. Raises if this worker's settings or release cannot join it."""
    read = functools.partial(_read, config, TopicPartition(topic, 0))
    while True:
        agreed = settle(await patiently(f"read {topic}", read))
        stored = msgspec.json.encode(agreed.manifest, order="sorted") if agreed else None
        own = checked_manifest(stored, config, config.partitions, PIPELINES)
        manifest = msgspec.json.decode(own, type=Manifest)
        if agreed and agreed.manifest == manifest:
            return agreed.secret
        proposal = msgspec.json.encode(Proposal(VERSION, secrets.token_urlsafe(32), manifest))
        await patiently(f"write {topic}", functools.partial(_append, config, topic, proposal))


def settle(records: list[bytes]) -> Proposal | None:
    agreed = None
    for proposal in map(_decode, records):
        agreed = agreed or proposal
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
