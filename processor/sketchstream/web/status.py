"""The whole cluster's status, summed from what each worker reports."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Literal

import msgspec

from sketchstream.inputs.batches import InputChoice, Rejection
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.status import StreamStatus, WorkerStatus, latest_choices

_LAST_DATE_MS = 253_402_300_799_000
_FIRST_DATE_MS = -62_135_596_800_000


class StreamSummary(msgspec.Struct, kw_only=True):
    """One stream over all workers. Counts are since each worker started."""

    kind: Literal["events", "flows", "pages"]
    events: int
    events_per_second: float
    rejected: int
    skipped: dict[str, int]
    lag: int
    lost: int
    latest: datetime | None
    #: What reading waits for, as a schema registry.
    waiting_for: str | None = None
    #: How each kind of record is read, with any warnings.
    choices: list[InputChoice] = []


class WorkerSummary(msgspec.Struct, kw_only=True):
    """One worker, and what is assigned to it."""

    worker: str
    ready: bool
    leader: bool
    started: datetime | None
    shards: list[int]
    standbys: list[int] = []
    standby_lag: int = 0
    partitions: list[str]
    lag: int
    checkpoints: int
    checkpoint_seconds: float
    recovery_seconds: float
    state_bytes: int


class ClusterStatus(msgspec.Struct, kw_only=True):
    """While `ready` is false, the sums lack the workers that did not answer."""

    app: str
    time: datetime
    time_zone: str
    generated: bool
    token_required: bool
    ready: bool
    shards: int
    unserved_shards: list[int]
    lag: int
    internal_lag: int
    streams: dict[str, StreamSummary]
    workers: list[WorkerSummary]
    gauges: dict[str, float]
    recent_rejections: list[Rejection]
    warnings: list[str] = []


def summarize(
    cluster: Cluster, workers: Sequence[WorkerStatus], rates: Mapping[str, float]
) -> ClusterStatus:
    config = cluster.config
    served = {shard for worker in workers for shard in worker.shards}
    unserved = sorted(set(range(cluster.shards)) - served)
    gauges: dict[str, float] = {}
    for worker in workers:
        for name, value in worker.gauges.items():
            gauges[name] = gauges.get(name, 0) + value
    streams = {}
    for name, stream in config.streams.items():
        parts = [worker.streams[name] for worker in workers if name in worker.streams]
        streams[name] = _stream(stream.kind, parts, rates.get(name, 0.0))
    return ClusterStatus(
        app=config.app,
        time=datetime.now(UTC),
        time_zone=config.time_zone,
        generated=config.generated,
        token_required=bool(config.web.tokens),
        ready=not unserved and all(worker.ready for worker in workers),
        shards=cluster.shards,
        unserved_shards=unserved,
        lag=sum(stream.lag for stream in streams.values()),
        internal_lag=sum(worker.internal_lag for worker in workers),
        streams=streams,
        workers=[_worker(worker) for worker in sorted(workers, key=lambda each: each.worker)],
        gauges=gauges,
        recent_rejections=[each for worker in workers for each in worker.recent_rejections[::-1]],
        warnings=sorted({each for worker in workers for each in worker.warnings}),
    )


def _stream(
    kind: Literal["events", "flows", "pages"], parts: Sequence[StreamStatus], rate: float
) -> StreamSummary:
    stream_times_ms = [part.stream_time_ms for part in parts if part.stream_time_ms is not None]
    return StreamSummary(
        kind=kind,
        events=sum(part.events for part in parts),
        events_per_second=round(rate, 1),
        rejected=sum(part.rejected for part in parts),
        skipped=dict(sum((Counter(part.skipped) for part in parts), Counter[str]())),
        lag=sum(part.lag for part in parts),
        lost=sum(part.lost for part in parts),
        latest=_time(max(stream_times_ms)) if stream_times_ms else None,
        waiting_for=next((part.waiting_for for part in parts if part.waiting_for), None),
        choices=latest_choices([choice for part in parts for choice in part.choices]),
    )


def _worker(status: WorkerStatus) -> WorkerSummary:
    return WorkerSummary(
        worker=status.worker,
        ready=status.ready,
        leader=status.leader,
        started=_time(status.started_ms) if status.started_ms else None,
        shards=status.shards,
        standbys=status.standbys,
        standby_lag=status.standby_lag,
        partitions=status.partitions,
        lag=status.internal_lag + sum(stream.lag for stream in status.streams.values()),
        checkpoints=status.checkpoints,
        checkpoint_seconds=status.checkpoint_seconds,
        recovery_seconds=status.recovery_seconds,
        state_bytes=status.state_bytes,
    )


def _time(epoch_ms: int) -> datetime:
    return datetime.fromtimestamp(min(max(epoch_ms, _FIRST_DATE_MS), _LAST_DATE_MS) / 1000, UTC)
