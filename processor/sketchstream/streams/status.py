"""What a process reports about itself. Counts start at zero when the process does."""

from collections import Counter, deque

import msgspec

from sketchstream.inputs.batches import Decoded, InputChoice, Rejection

RECENT_REJECTIONS = 50
RECENT_CHOICES = 16


class StreamStatus(msgspec.Struct, kw_only=True):
    """Where one stream's records went, in one process."""

    events: int = 0
    rejected: int = 0
    skipped: dict[str, int] = {}
    #: Records that were written and are not yet read.
    lag: int = 0
    #: Records that retention deleted before they were read.
    lost: int = 0
    #: What reading waits for, as a schema registry.
    waiting_for: str | None = None
    #: How each kind of record is read.
    choices: list[InputChoice] = []
    #: The latest event time read.
    stream_time_ms: int | None = msgspec.field(default=None, name="high_ms")


class WorkerStatus(msgspec.Struct, kw_only=True):
    """One process's part in the application."""

    #: The worker's address, or "embedded".
    worker: str
    ready: bool = False
    leader: bool = False
    started_ms: int = 0
    shards: list[int] = []
    #: The shards of which it has a warm copy.
    standbys: list[int] = []
    #: Changelog records that its copies have yet to take.
    standby_lag: int = 0
    #: What an operator should mend, as too few replicas.
    warnings: list[str] = []
    #: The input partitions that it reads, as "topic/partition".
    partitions: list[str] = []
    streams: dict[str, StreamStatus] = {}
    #: Records on internal topics that its shards have not yet applied.
    internal_lag: int = 0
    recent_rejections: list[Rejection] = []
    checkpoints: int = 0
    #: How long the last one took.
    checkpoint_seconds: float = 0.0
    recovery_seconds: float = 0.0
    state_bytes: int = 0
    #: The stages' own figures as "stage_name", summed over its shards.
    gauges: dict[str, float] = {}


def latest_choices(choices: list[InputChoice]) -> list[InputChoice]:
    """The last account of each kind of record."""
    return list({choice.source: choice for choice in choices}.values())[-RECENT_CHOICES:]


class RecordCounts:
    """Counts where each stream's records went."""

    def __init__(self, streams: list[str]) -> None:
        self.streams = {name: StreamStatus() for name in streams}
        self.recent_rejections: deque[Rejection] = deque(maxlen=RECENT_REJECTIONS)

    def add(self, stream: str, decoded: Decoded) -> None:
        status = self.streams[stream]
        times_ms = decoded.batch.times_ms
        status.events += len(times_ms)
        status.rejected += len(decoded.rejections)
        if decoded.choices:
            status.choices = latest_choices([*status.choices, *decoded.choices])
        if decoded.skipped:
            status.skipped = dict(Counter(status.skipped) + decoded.skipped)
        if len(times_ms):
            stream_time_ms = int(times_ms.max())
            status.stream_time_ms = (
                stream_time_ms
                if status.stream_time_ms is None
                else max(status.stream_time_ms, stream_time_ms)
            )
        self.recent_rejections.extend(decoded.rejections[-RECENT_REJECTIONS:])
