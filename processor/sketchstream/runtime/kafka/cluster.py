"""The whole application, as one Faust worker sees it."""

import asyncio
import contextlib
import copy
import hmac
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from sketchstream.config import Config
from sketchstream.errors import SketchstreamError, UnavailableError
from sketchstream.runtime.kafka.client.chunks import Record, as_records
from sketchstream.runtime.kafka.client.topics import RECORD_BYTES
from sketchstream.runtime.kafka.client.writer import Writer, together
from sketchstream.runtime.kafka.group.queries import ShardQueries
from sketchstream.runtime.kafka.rebalance import Membership
from sketchstream.runtime.repartition import PackedBatch, RepartitionRecord
from sketchstream.runtime.shard import InputPositions
from sketchstream.streams import wall_clock
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.contract import KeyedBatch, Query
from sketchstream.streams.status import RecordCounts, WorkerStatus
from sketchstream.streams.topology import Topology

Q = TypeVar("Q")
A = TypeVar("A")

_WRITE_TIMEOUT_S = 30


class KafkaCluster(Cluster):
    """A worker's `Cluster`. It exists before the broker does, so that the HTTP server can say what
    is missing."""

    def __init__(self, config: Config, topology: Topology, scratch: Path) -> None:
        self.config = config
        self.topology = topology
        self.shards = config.partitions
        self.scratch = scratch
        self.tally = RecordCounts(list(config.streams))
        self.own_status = WorkerStatus(worker="", started_ms=wall_clock.now_ms())
        #: Why it is not yet a member.
        self.starting = f"this worker has not yet reached Kafka at {config.broker}"
        self._joined: tuple[Membership, ShardQueries] | None = None
        self._writer: Writer | None = None
        self._starting_writer = asyncio.Lock()

    def join(self, member: Membership) -> None:
        self._joined = member, ShardQueries(member)

    async def query(self, query: Query[Any, Q, A], shard: int, request: Q) -> A:
        return await self._queries.query(query, shard, request)

    async def input_positions(self) -> list[InputPositions]:
        return await self._queries.input_positions()

    def complete_from_ms(self, part: str, stream: str) -> int | None:
        settings = self._member.context.settings
        if part in settings.pending:
            raise UnavailableError(f"{part} starts once every worker has it in its configuration")
        start = settings.agreed.part_starts.get(part)
        return start.complete_from_ms.get(stream) if start else None

    async def answer_peer(self, call: str, secret: str, body: bytes) -> bytes:
        expected = self._member.peers.secret.encode()
        if not hmac.compare_digest(secret.encode(errors="replace"), expected):
            raise PermissionError("not the cluster's secret")
        if call == "status":
            return msgspec.msgpack.encode(self.status())
        if call == "rejoin":
            self._member.rejoin(msgspec.msgpack.decode(body, type=int))
            return b""
        return await self._queries.answer_peer(call, body)

    async def send(self, keyed_batches: Sequence[KeyedBatch]) -> None:
        records: defaultdict[int, list[Record]] = defaultdict(list)
        for each in keyed_batches:
            record = RepartitionRecord([PackedBatch(each.stage, each.payload)])
            records[each.shard] += as_records(record.encode())
        async with self._writing() as writer:
            topic = self._member.shards.rows.topic
            await together(writer.write(topic, *each) for each in records.items())

    async def submit(self, stream: str, records: Sequence[bytes]) -> None:
        topic = self.config.topic_of(stream)
        async with self._writing() as writer:
            limit = RECORD_BYTES
            if any(len(record) > limit // 2 for record in records):
                limit = await self._member.context.admin.record_limit(topic)
            await writer.submit(topic, records, limit)

    def owned(self) -> list[int]:
        in_group = self._joined and self._member.consumer.in_group
        return self._member.shards.serving() if in_group else []

    def status(self) -> WorkerStatus:
        status = msgspec.structs.replace(
            self.own_status,
            streams=copy.deepcopy(self.tally.streams),
            recent_rejections=list(self.tally.recent_rejections),
        )
        if self._joined is None:
            return status
        member = self._member
        status.ready = member.ready
        status.leader = bool(member.term)
        status.shards = self.owned()
        status.standbys = member.shards.standbys.warm()
        status.standby_lag = member.shards.standbys.feed.lag
        status.internal_lag = member.shards.rows.lag
        status.partitions = sorted(source.name for source in member.inputs.partitions)
        for reader in member.inputs.readers.values():
            for stream in reader.streams:
                status.streams[stream].lag += reader.lag
        gauges: Counter[str] = Counter()
        for owned in member.shards.owned.values():
            state_bytes, its_gauges = owned.figures()
            status.state_bytes += state_bytes
            gauges.update(its_gauges)
        status.gauges = dict(gauges)
        return status

    async def statuses(self) -> list[WorkerStatus]:
        assignment = self._member.assignment if self._joined else None
        others = [self._member.peers.status(url) for url in assignment.others] if assignment else []
        return [self.status(), *await asyncio.gather(*others)]

    @property
    def _member(self) -> Membership:
        return self._parts()[0]

    @property
    def _queries(self) -> ShardQueries:
        return self._parts()[1]

    def _parts(self) -> tuple[Membership, ShardQueries]:
        if self._joined is None:
            raise UnavailableError(self.starting)
        return self._joined

    @contextlib.asynccontextmanager
    async def _writing(self) -> AsyncIterator[Writer]:
        """A writer apart from the streams', so that a refused request cannot disturb them."""
        member = self._member
        member.check_in_group()
        writer = None
        try:
            async with asyncio.timeout(_WRITE_TIMEOUT_S):
                async with self._starting_writer:
                    writer = self._writer or Writer(self.config, member.context.scheduler)
                    if writer is not self._writer:
                        await writer.start(member.shards.rows.topic)
                        self._writer = writer
                yield writer
        except (SketchstreamError, TimeoutError) as error:
            if writer:
                writer.close()
            self._writer = None if self._writer is writer else self._writer
            raise UnavailableError(
                str(error) or "Kafka did not confirm the write in time"
            ) from None
