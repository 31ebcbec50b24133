"""The whole application as the API and the background jobs see it, on either runtime."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from sketchstream.config import Config
from sketchstream.streams.contract import KeyedBatch, Query
from sketchstream.streams.status import WorkerStatus

if TYPE_CHECKING:
    from sketchstream.streams.topology import Topology

Q = TypeVar("Q")
A = TypeVar("A")


class Cluster(ABC):
    """Every coroutine raises `UnavailableError` when the state that it needs cannot answer."""

    config: Config
    topology: "Topology"
    shards: int
    #: A local folder for what can be rebuilt.
    scratch: Path

    @abstractmethod
    async def query(self, query: Query[Any, Q, A], shard: int, request: Q) -> A:
        """Ask one shard, wherever it is. The answer may be ahead of the last checkpoint."""

    async def query_all(self, query: Query[Any, Q, A], request: Q) -> list[A]:
        """Every shard's answer, in shard order."""
        asked = (self.query(query, shard, request) for shard in range(self.shards))
        return list(await asyncio.gather(*asked))

    @abstractmethod
    async def send(self, keyed_batches: Sequence[KeyedBatch]) -> None:
        """Deliver keyed batches in order and at least once, so their stages must bear repeats."""

    @abstractmethod
    async def submit(self, stream: str, records: Sequence[bytes]) -> None:
        """Add raw records to a stream, and return once they are durable."""

    @abstractmethod
    def owned(self) -> list[int]:
        """The shards that this process serves now."""

    @abstractmethod
    def status(self) -> WorkerStatus:
        """This process alone."""

    @abstractmethod
    async def statuses(self) -> list[WorkerStatus]:
        """Every worker. One that does not answer is listed as not ready."""

    @abstractmethod
    def complete_from_ms(self, part: str, stream: str) -> int | None:
        """For a part of `Pipeline.enabled` that was added to existing state: the event time after
        which it has all of a stream. None if it has missed nothing."""

    async def answer_peer(self, call: str, secret: str, body: bytes) -> bytes:
        """Serve another worker's `POST /internal/{call}`; `secret` is its bearer token.

        Raises `PermissionError` unless the secret is the cluster's own.
        """
        raise PermissionError("this process has no peers")
