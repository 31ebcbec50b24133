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
from sketchstream.runtime.kafka.client.writer import Writer, together
from sketchstream.runtime.kafka.peers import PeerQuery, Peers, decoders
from sketchstream.runtime.kafka.rebalance import Membership
from sketchstream.runtime.kafka.shards.local_store import DamagedStoreError
from sketchstream.runtime.repartition import PackedBatch, RepartitionRecord
from sketchstream.streams import wall_clock
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.contract import KeyedBatch, Query
from sketchstream.streams.status import RecordCounts, WorkerStatus
from sketchstream.streams.topology import Topology

Q = TypeVar("Q")
A = TypeVar("A")

_WRITE_TIMEOUT_S = 30
_STATUS_TIMEOUT_S = 2


class KafkaCluster(Cluster):
    """It exists before the broker does, so that the HTTP server can say what is missing."""

    def __init__(self, config: Config, topology: Topology, scratch: Path) -> None:
        self.config, self.shards, self.scratch = config, config.partitions, scratch
        self.topology = topology
        self.tally = RecordCounts(list(config.streams))
        self.own_status = WorkerStatus(worker="", started_ms=wall_clock.now_ms())
        #: Why it is not yet a member.
        self.starting = f"this worker has not yet reached Kafka at {config.broker}"
        self.member: Membership | None = None
        self.peers: Peers | None = None
        self._writer: Writer | None = None
        self._starting_writer = asyncio.Lock()

    async def query(self, query: Query[Any, Q, A], shard: int, request: Q) -> A:
        member, peers = self._joined()
        if shard in member.shards.owned:
            return await self._answer(query, shard, request)
        url = next((url for url, owned in self._workers().items() if shard in owned), None)
        if url is None or url == self.own_status.worker:
            raise UnavailableError(f"shard {shard} is changing hands")
        asked = PeerQuery(query.name, shard, msgspec.Raw(msgspec.msgpack.encode(request)))
        reply = await peers.call(url, "ask", msgspec.msgpack.encode(asked))
        answer: A = decoders(query)[1].decode(reply)
        return answer

    async def answer_peer(self, call: str, secret: str, body: bytes) -> bytes:
        _, peers = self._joined()
        if not hmac.compare_digest(secret.encode(errors="replace"), peers.secret.encode()):
            raise PermissionError("not the cluster's secret")
        if call == "status":
            return msgspec.msgpack.encode(self.status())
        try:
            asked = msgspec.msgpack.decode(body, type=PeerQuery)
            query = (self.topology.queries if call == "ask" else {})[asked.query]
            request = decoders(query)[0].decode(asked.request)
        except (msgspec.DecodeError, KeyError):
            raise UnavailableError("the workers run different releases") from None
        return msgspec.msgpack.encode(await self._answer(query, asked.shard, request))

    async def send(self, keyed_batches: Sequence[KeyedBatch]) -> None:
        member, _ = self._joined()
        records = defaultdict(list)
        for keyed_batch in keyed_batches:
            repartition_record = RepartitionRecord(
                [PackedBatch(keyed_batch.stage, keyed_batch.payload)]
            )
            records[keyed_batch.shard].append((None, repartition_record.encode()))
        async with self._writing() as writer:
            topic = member.shards.rows.topic
            await together(writer.write(topic, *each) for each in records.items())

    async def submit(self, stream: str, records: Sequence[bytes]) -> None:
        async with self._writing() as writer:
            await writer.submit(self.config.topic_of(stream), records)

    def owned(self) -> list[int]:
        if self.member is None or not self.member.consumer.in_group:
            return []
        return sorted(index for index, owned in self.member.shards.owned.items() if owned.serving)

    def status(self) -> WorkerStatus:
        status = msgspec.structs.replace(
            self.own_status,
            streams=copy.deepcopy(self.tally.streams),
            recent_rejections=list(self.tally.recent_rejections),
        )
        if (member := self.member) is None:
            return status
        status.ready, status.leader, status.shards = member.ready, bool(member.term), self.owned()
        sources = member.sources.by_partition.values() if member.sources else ()
        status.partitions = sorted(source.name for source in sources)
        for stream, figures in status.streams.items():
            cursors = member.inputs[self.config.topic_of(stream)].cursors
            figures.lag = sum(cursor.lag for cursor in cursors.values())
        status.internal_lag = sum(cursor.lag for cursor in member.shards.rows.cursors.values())
        gauges: Counter[str] = Counter()
        for owned in member.shards.owned.values():
            status.state_bytes += owned.store.size()
            gauges.update(owned.shard.gauges() if owned.shard else {})
        status.gauges = dict(gauges)
        return status

    async def statuses(self) -> list[WorkerStatus]:
        urls = sorted({self.own_status.worker, *self._workers()})
        return list(await asyncio.gather(*map(self._status_of, urls)))

    async def _status_of(self, url: str) -> WorkerStatus:
        if url == self.own_status.worker or self.peers is None:
            return self.status()
        try:
            reply = await asyncio.wait_for(self.peers.call(url, "status", b""), _STATUS_TIMEOUT_S)
            return msgspec.msgpack.decode(reply, type=WorkerStatus)
        except (SketchstreamError, TimeoutError, msgspec.DecodeError):
            return WorkerStatus(worker=url)

    def _joined(self) -> tuple[Membership, Peers]:
        if self.member is None or self.peers is None:
            raise UnavailableError(self.starting)
        return self.member, self.peers

    def _in_group(self) -> Membership:
        member, _ = self._joined()
        if not member.consumer.in_group:
            raise UnavailableError(
                f"this worker is not in touch with Kafka at {self.config.broker}"
            )
        return member

    def _workers(self) -> dict[str, list[int]]:
        """Each worker's shards, by its URL, as of the last assignment."""
        if self.member is None:
            return {}
        changelog = self.member.shards.changelog.topic
        assigned = self.member.app.assignor.tables_metadata()
        return {url: topics.get(changelog, []) for url, topics in assigned.items()}

    async def _answer(self, query: Query[Any, Q, A], shard: int, request: Q) -> A:
        if query.lengthy:
            await self._in_group().context.scheduler.take(pressing=True)
        member = self._in_group()
        owned = member.shards.owned.get(shard)
        if owned and owned.shard and owned.serving:
            try:
                return owned.shard.answer(query, request)
            except DamagedStoreError:
                with member.shards.guard(owned):
                    raise
        raise UnavailableError(f"shard {shard} is recovering or changing hands")

    @contextlib.asynccontextmanager
    async def _writing(self) -> AsyncIterator[Writer]:
        """A writer apart from the streams', so that a refused request cannot disturb them."""
        member = self._in_group()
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
