"""Events a second over the cluster, from counters that restart with their workers."""

from collections import Counter, deque
from collections.abc import Sequence
from datetime import UTC, datetime

import msgspec

from sketchstream.streams.status import WorkerStatus

SPAN_SECONDS = 5.0
HISTORY_STEP_SECONDS = 2.0
HISTORY_POINTS = 300


class RatePoint(msgspec.Struct):
    """Each stream's events a second, averaged over the five seconds before `time`."""

    time: datetime
    events_per_second: dict[str, float]
    lag: int


class Rates:
    """Each stream's events a second, now and over the last minutes."""

    def __init__(self) -> None:
        self.current: dict[str, float] = {}
        self.history: deque[RatePoint] = deque(maxlen=HISTORY_POINTS)
        self._seen: dict[tuple[str, int], Counter[str]] = {}
        self._total: Counter[str] = Counter()
        self._totals: deque[tuple[float, Counter[str]]] = deque()

    def add(self, now: float, workers: Sequence[WorkerStatus]) -> None:
        """A worker counts from its second report in a row, so its past is never a spike."""
        seen = {
            (worker.worker, worker.started_ms): Counter(
                {name: stream.events for name, stream in worker.streams.items()}
            )
            for worker in workers
            if worker.streams
        }
        for process, events in seen.items():
            self._total = self._total + (events - self._seen.get(process, events))
        self._seen = seen
        self._totals.append((now, self._total))
        while len(self._totals) > 1 and self._totals[1][0] <= now - SPAN_SECONDS:
            self._totals.popleft()
        then, before = self._totals[0]
        if now > then:
            grown = self._total - before
            self.current = {name: events / (now - then) for name, events in grown.items()}
            self._remember(now, workers)

    def _remember(self, now: float, workers: Sequence[WorkerStatus]) -> None:
        if self.history and now - self.history[-1].time.timestamp() < HISTORY_STEP_SECONDS:
            return
        lag = sum(stream.lag for worker in workers for stream in worker.streams.values())
        rounded = {name: round(rate, 1) for name, rate in self.current.items()}
        self.history.append(RatePoint(datetime.fromtimestamp(now, UTC), rounded, lag))
