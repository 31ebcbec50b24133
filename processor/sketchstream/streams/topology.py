"""The parts that features contribute, and that the runtimes and the server are handed."""

import functools
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from sketchstream.config import Config
from sketchstream.inputs.batches import Decoded
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.contract import Pipeline, Query, RouterFactory
from sketchstream.streams.route import Route


@dataclass(frozen=True)
class ResultTopic:
    """A name that stages publish under: `<app>.NAME` on Kafka, and `NAME.jsonl` when embedded."""

    name: str
    #: How long Kafka keeps the last record of each identity. None is for ever.
    kept_days: int | None = None


#: Where the runtimes publish the records that cannot be used.
REJECTED = ResultTopic("rejected", kept_days=7)


@dataclass(frozen=True)
class Preparer:
    """Work between decoding and routing that other processes do. It may reject events."""

    #: Takes the stream's name and a batch of it. It may be cancelled.
    prepare: Callable[[Config, str, Decoded], Awaitable[Decoded]]
    #: Ends those processes. More batches may follow.
    close: Callable[[], None]


@dataclass(frozen=True)
class LabelledGauge:
    """One line of /metrics. Its labels come from the configuration, never from input."""

    name: str
    meaning: str
    labels: Mapping[str, str]
    value: float


class WorkerJob(Protocol):
    """Background work that every worker does for its own shards."""

    async def run(self) -> None:
        """Work until cancelled. An exception stops the process."""

    async def drain(self, timeout_s: float) -> None:
        """A bounded input has ended: finish what is pending, or give up after the timeout."""


class Round(Protocol):
    """One round of a `LeaderJob`. Rounds never overlap, though one may be cancelled."""

    def __call__(self, *, final: bool = False) -> Awaitable[bool]:
        """True if it changed anything. A `final` round follows the end of a bounded input."""


@dataclass(frozen=True)
class LeaderJob:
    """Work on the whole application's state, which only the leader does, on a timer."""

    name: str
    interval_ms: int
    run_round: Round
    #: Frees what the rounds hold, as when the worker stops leading. More rounds may follow.
    close: Callable[[], Awaitable[None]]


@dataclass(frozen=True, kw_only=True)
class Topology:
    """The whole dataflow. `sketchstream.topology` has the product's."""

    #: By the kind of stream whose batches go through it.
    preparers: Mapping[str, Preparer] = field(default_factory=dict)
    #: Each is offered every stream, and routes the batches of those that it reads.
    routers: Sequence[RouterFactory] = ()
    pipelines: Sequence[Pipeline] = ()
    results: Sequence[ResultTopic] = ()
    worker_jobs: Sequence[Callable[[Cluster], WorkerJob]] = ()
    leader_jobs: Sequence[Callable[[Cluster], LeaderJob]] = ()
    #: Files that the embedded runtime writes whole, by name, each from its lines.
    exports: Mapping[str, Callable[[Cluster], AsyncIterator[bytes]]] = field(default_factory=dict)
    routes: Sequence[Route] = ()
    #: Each is asked whenever /metrics is scraped.
    gauges: Sequence[Callable[[Cluster], AsyncIterator[LabelledGauge]]] = ()
    #: Each gives the lines that end a `run`.
    summaries: Sequence[Callable[[Cluster], AsyncIterator[str]]] = ()

    @functools.cached_property
    def queries(self) -> dict[str, Query[Any, Any, Any]]:
        """By the name under which they cross workers."""
        return {query.name: query for pipeline in self.pipelines for query in pipeline.queries}

    def enabled(self, config: Config) -> dict[str, bool]:
        """Every pipeline's `enabled`."""
        return {name: on for each in self.pipelines for name, on in each.enabled(config).items()}

    async def prepared(self, config: Config, stream: str, decoded: Decoded) -> Decoded:
        """The batch as the routers take it."""
        preparer = self.preparers.get(config.streams[stream].kind)
        return await preparer.prepare(config, stream, decoded) if preparer else decoded

    @property
    def appended_files(self) -> list[str]:
        """The results whose file grows record by record."""
        return [each.name for each in (*self.results, REJECTED) if each.name not in self.exports]
