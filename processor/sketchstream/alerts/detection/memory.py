"""Holds the rules of a shard within their budget."""

from collections.abc import Mapping, Sequence

import numpy as np

from sketchstream.alerts.detection.evaluator import Evaluator, StreamPosition
from sketchstream_core.anomaly.baseline import HOURS
from sketchstream_core.anomaly.budget import Present, expire, shed
from sketchstream_core.anomaly.detector import Detector
from sketchstream_core.anomaly.rule import HOUR_MS, MINUTE_MS

#: While there is room, cells are kept for rows that come this late, and for any minute that one
#: of the latest so many rows lay in: more of them if the input is files, which have any order.
LATENESS_MS = 15 * MINUTE_MS
RECENT_ROWS = 1_000_000
RECENT_ROWS_OF_FILES = 4_000_000
#: If expiry leaves more than the first share in use, keys are shed down to the second.
_TOO_FULL = 0.9
_AFTER_SHEDDING = 0.7
_GATE_REVIEW_MS = 5 * MINUTE_MS
_ONE_OFF_BYTES = 80
#: A rule may have as many cells as would fill this share of the budget if all were one-offs. So a
#: flood meets the gate early, while dropping its keys takes little time and memory.
_ONE_OFFS_SHARE = 0.25


class Memory:
    """One shard's share of `alerts.memory`, and the work of keeping within it."""

    def __init__(self, evaluators: Sequence[Evaluator], budget: int, shards: int) -> None:
        self._evaluators = evaluators
        self._shards = shards
        self._detectors = [state.detector for each in evaluators for state in each.states.values()]
        self._budget = budget // shards
        self._recent_minutes: dict[str, set[int]] = {each.stream: set() for each in evaluators}
        self._recent_rows = dict.fromkeys(self._recent_minutes, 0)
        #: For each detector behind a gate: the time of its last review, and its refusals then.
        self._reviews: dict[Detector, tuple[int, int]] = {}

    @property
    def used(self) -> int:
        return sum(detector.nbytes for detector in self._detectors)

    @property
    def fullness(self) -> float:
        return max([self.used, *map(_claim, self._detectors)]) / self._budget

    @property
    def in_force(self) -> bool:
        return any(len(detector.gate) for detector in self._detectors)

    @property
    def refused(self) -> int:
        return sum(detector.refused for detector in self._detectors)

    def note_rows(self, evaluator: Evaluator, rows: int) -> None:
        self._recent_minutes[evaluator.stream].update(evaluator.reading)
        self._recent_rows[evaluator.stream] += rows + len(evaluator.reading)

    def tidy(self, evaluator: Evaluator, position: StreamPosition, *, bounded: bool) -> None:
        """Routine work on a stream's rules, most of which is seldom due."""
        stream = evaluator.stream
        recent_rows = RECENT_ROWS_OF_FILES if bounded else RECENT_ROWS
        if self._recent_rows[stream] * self._shards >= recent_rows:
            onward_ms = position.watermark_ms - LATENESS_MS
            _expire(evaluator, Present(self._recent_minutes[stream], onward_ms))
            self._recent_minutes[stream] = set(evaluator.reading)
            self._recent_rows[stream] = 0
        for state in evaluator.states.values():
            if len(state.detector.gate):
                self._review_gate(state.detector, position.passed_ms)

    def reclaim(self, positions: Mapping[str, StreamPosition]) -> None:
        """For when the budget is spent. All that can be evaluated must have been."""
        for evaluator in self._evaluators:
            _expire(evaluator, Present(evaluator.reading, positions[evaluator.stream].watermark_ms))
        if self.fullness > _TOO_FULL:
            gate_bytes = self._budget // (4 * max(8, len(self._detectors)))
            before = self.used + 1
            while self.fullness > _AFTER_SHEDDING and (held := self._tables_bytes) < before:
                shed(max(self._detectors, key=_claim), gate_bytes)
                before = held

    @property
    def _tables_bytes(self) -> int:
        return sum(map(_tables_bytes, self._detectors))

    def _review_gate(self, detector: Detector, passed_ms: int) -> None:
        """Lift the gate once all that it refuses would fit with room to spare."""
        since_ms, refused = self._reviews.setdefault(detector, (passed_ms, detector.refused))
        if abs(passed_ms - since_ms) >= _GATE_REVIEW_MS:
            del self._reviews[detector]
            bytes_a_ms = _ONE_OFF_BYTES * (detector.refused - refused) / _GATE_REVIEW_MS
            if bytes_a_ms * detector.reach_ms < self._budget / 8:
                detector.gate = np.zeros(0, np.int64)


def _tables_bytes(detector: Detector) -> int:
    return detector.cells.nbytes + detector.history.nbytes + detector.examples.nbytes


def _claim(detector: Detector) -> float:
    return max(_tables_bytes(detector), len(detector.cells) * _ONE_OFF_BYTES / _ONE_OFFS_SHARE)


def _expire(evaluator: Evaluator, present: Present) -> None:
    evaluator.changed = True
    for state in evaluator.states.values():
        expire(state.detector, present)
    activity = evaluator.activity
    # Without its cells, a minute would look like a collapse.
    minutes = np.fromiter(activity.open_minutes(), np.int64)
    activity.mark_checked(minutes[~present.needs(minutes * MINUTE_MS, MINUTE_MS, 0)].tolist())
    hours = np.fromiter(activity.alive, np.int64)
    activity.forget(hours[~present.needs(hours * HOUR_MS, HOUR_MS, HOURS * HOUR_MS)].tolist())
