"""Carries a shard's links to Dask's workers, and its ranks back, from the process that has it.

The leader and the couriers pass each other only futures, as *letters*: datasets on the scheduler,
named after one loading of the shard, which their receiver takes away at once.
"""

import asyncio
import functools
import logging
from dataclasses import dataclass, field
from typing import Any, TypedDict

import msgspec

from sketchstream.crawl.page_log import TOMBSTONE_LIFE
from sketchstream.errors import SketchstreamError, UnavailableError
from sketchstream.ranks.generations import RANKS, GenerationId
from sketchstream.ranks.links_stage import CHANGES, INCARNATION, LogCursor
from sketchstream.ranks.on_dask.connection import Connection
from sketchstream.ranks.stage import ROWS_FROM
from sketchstream.ranks.tables import LAST_KEY
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.contract import KeyedBatch

log = logging.getLogger(__name__)

POLL_S = 0.2
_RECONNECT_S = 5.0
_CHUNK_BYTES = 2**25
#: Past this many small chunks, or as many changes as there were pages, all is sent afresh.
_MOST_ADDED_CHUNKS = 32
_FEW_CHANGES = 100_000
_BATCHES_AT_ONCE = 16


class Order(TypedDict, total=False):
    """The leader's request: to deliver a shard's `ranks`, or else to bring its links."""

    #: The generation to start from, encoded.
    keep: bytes
    ranks: Any


class CourierReceipt(TypedDict, total=False):
    """A courier's answer. Empty for a delivery."""

    #: Futures of encoded lists: of `page_log.Change`s, oldest first, and of `StoredRows`.
    links: list[Any]
    rows: list[Any]
    #: 0 if the shard changed faster than it was read.
    digest: int
    error: str


def post(client: Any, address: str, letter: object) -> None:
    client.publish_dataset(letter, name=f"sketchstream/{address}", override=True)


def take(client: Any, addresses: list[str]) -> dict[str, Any]:
    """The letters that are there, by address."""
    waiting = set(client.list_datasets())
    letters = {}
    for address in addresses:
        if (name := f"sketchstream/{address}") in waiting:
            letters[address] = client.get_dataset(name)
            client.unpublish_dataset(name)
    return letters


@dataclass
class _Upload:
    """The part of a shard's log that Dask holds."""

    cursor: LogCursor = field(default_factory=LogCursor)
    chunks: list[Any] = field(default_factory=list)
    entries: int = 0
    #: Past these, most of it may be outdated.
    most_chunks: int = 0
    most_entries: int = 0


class Courier:
    """Carries out orders for this process's shards. It sends a link to Dask only once."""

    def __init__(self, cluster: Cluster, connection: Connection) -> None:
        self._cluster = cluster
        self._connection = connection
        self._uploads: dict[int, _Upload] = {}

    async def carry_out(self, shard: int, order: Order) -> CourierReceipt:
        if "ranks" in order:
            await self._deliver(shard, order["ranks"])
            return CourierReceipt()
        links, digest = await self._upload_links(shard)
        keep = msgspec.msgpack.decode(order["keep"], type=GenerationId | None)
        rows = await self._upload_rows(shard, keep) if keep else []
        return CourierReceipt(links=links, rows=rows, digest=digest)

    def keep_only(self, shards: list[int]) -> None:
        self._uploads = {shard: self._uploads[shard] for shard in shards if shard in self._uploads}

    async def _upload_links(self, shard: int) -> tuple[list[Any], int]:
        # It is put back only once it is whole.
        upload = self._uploads.pop(shard, _Upload())
        changes = await self._cluster.query(CHANGES, shard, upload.cursor)
        is_sound = (
            changes.cursor.incarnation == upload.cursor.incarnation
            and changes.head - upload.cursor.sequence < TOMBSTONE_LIFE
            and len(upload.chunks) < upload.most_chunks
            and upload.entries < upload.most_entries
            and all(chunk.status == "finished" for chunk in upload.chunks)
        )
        if upload.chunks and not is_sound:
            return await self._upload_links(shard)
        goal = changes.head
        entries: list[bytes] = []
        size = 0
        while True:
            entries += changes.entries
            size += sum(map(len, changes.entries))
            is_last = changes.cursor.sequence >= goal
            if entries and (is_last or size >= _CHUNK_BYTES):
                upload.chunks.append(await self._scatter(entries))
                upload.entries += len(entries)
                entries = []
                size = 0
            if is_last:
                break
            incarnation = changes.cursor.incarnation
            await asyncio.sleep(0)
            changes = await self._cluster.query(CHANGES, shard, changes.cursor)
            if changes.cursor.incarnation != incarnation:
                raise UnavailableError(f"shard {shard} went back to its checkpoint")
        upload.cursor = changes.cursor
        if not is_sound:
            upload.most_chunks = len(upload.chunks) + _MOST_ADDED_CHUNKS
            upload.most_entries = 2 * upload.entries + _FEW_CHANGES
        self._uploads[shard] = upload
        return list(upload.chunks), changes.digest if changes.cursor.sequence == changes.head else 0

    async def _upload_rows(self, shard: int, generation: GenerationId) -> list[Any]:
        chunks = []
        answers = []
        size = first = 0
        while first <= LAST_KEY:
            answers.append(await self._cluster.query(ROWS_FROM, shard, (generation, first)))
            first = answers[-1].last + 1
            size += len(answers[-1].served) + len(answers[-1].base)
            if size >= _CHUNK_BYTES or first > LAST_KEY:
                chunks.append(await self._scatter(answers))
                answers = []
                size = 0
            await asyncio.sleep(0)
        return chunks

    async def _scatter(self, values: object) -> Any:
        encoded = msgspec.msgpack.encode(values)
        return await self._connection.call(lambda client: client.scatter([encoded], hash=False)[0])

    async def _deliver(self, shard: int, ranks: Any) -> None:
        first = 0
        while payloads := await self._connection.call(functools.partial(_fetch, ranks, first)):
            await self._cluster.send([KeyedBatch(RANKS, shard, payload) for payload in payloads])
            first += len(payloads)


def _some(payloads: list[bytes], first: int) -> list[bytes]:
    return payloads[first : first + _BATCHES_AT_ONCE]


def _fetch(ranks: Any, first: int, client: Any) -> list[bytes]:
    return list(client.submit(_some, ranks, first, pure=False).result())


class CourierJob:
    """Looks for the leader's orders, unless one process has all shards and needs no letters."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._connection = Connection(cluster.config.ranks)
        self._courier = Courier(cluster, self._connection)

    async def run(self) -> None:
        try:
            while True:
                await asyncio.sleep(POLL_S)
                try:
                    await self._serve()
                except UnavailableError as error:
                    log.debug("A shard takes no orders for now: %s", error)
                except SketchstreamError as error:
                    log.debug("Waiting for Dask: %s", error)
                    self._courier.keep_only([])
                    await self._connection.close()
                    await asyncio.sleep(_RECONNECT_S)
        finally:
            await self._connection.close()

    async def drain(self, timeout_s: float) -> None:
        """The leader has waited for every delivery."""

    async def _serve(self) -> None:
        owned = self._cluster.owned()
        if len(owned) == self._cluster.shards:
            owned = []
        self._courier.keep_only(owned)
        shards = {await self._cluster.query(INCARNATION, shard, None): shard for shard in owned}
        if not shards:
            return
        letters = await self._connection.call(functools.partial(take, addresses=list(shards)))
        for address, (reply_to, order) in letters.items():
            try:
                receipt = await self._courier.carry_out(shards[address], order)
            except SketchstreamError as error:
                receipt = CourierReceipt(error=str(error))
            await self._connection.call(functools.partial(post, address=reply_to, letter=receipt))
