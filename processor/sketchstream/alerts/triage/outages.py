"""Tells clients that have lost a service from scanners, though both fail to reach many hosts."""

import numpy as np

from sketchstream.alerts.detection.evaluator import RuleState
from sketchstream_core.anomaly.detector import Finding
from sketchstream_core.anomaly.rule import ANSWERS_A_SAMPLE, HOUR_MS, MINUTE_MS, SAMPLED_ANSWER

#: So many of the operator's hosts that fail outward at once are no scanners.
CROWD = 4
_PERIOD_MS = 15 * MINUTE_MS
_MOST_PERIODS = 1000
#: A client that is cut off fails on up to this many times the hosts that it lately reached.
_MOST_RETRIES = 3


def is_cut_off(state: RuleState, finding: Finding, *, browses: bool) -> bool:
    """Whether a source that had been reaching hosts on a port now reaches none.

    They must be mostly the same hosts, unless it `browses`: then only about as many.
    """
    detector = state.detector
    end_ms = finding.worst_ms
    start_ms = end_ms - state.rule.settings.window * finding.span
    answers = detector.sightings(finding.key, start_ms - HOUR_MS, end_ms, answered=True)
    earlier = answers.first_ms <= end_ms
    weight = ANSWERS_A_SAMPLE if SAMPLED_ANSWER in answers.tags else 1
    if _MOST_RETRIES * weight * len(np.unique(answers.hashes[earlier])) < finding.distinct:
        return False
    answered_ms = np.where(answers.last_ms <= end_ms, answers.last_ms, answers.first_ms)[earlier]
    failures = detector.sightings(finding.key, start_ms, end_ms, answered=False)
    recent = failures.last_ms > start_ms
    retried = np.isin(failures.hashes[recent], answers.hashes[earlier])
    if not browses and 2 * weight * np.count_nonzero(retried) <= len(retried):
        return False
    failed_ms = failures.last_ms[recent]
    return bool(2 * np.count_nonzero(failed_ms > answered_ms.max()) > len(failed_ms))


class FailingClients:
    """The hosts that were lately found failing outward on everyday ports, a few for each period."""

    def __init__(self) -> None:
        self._periods: dict[int, set[str]] = {}

    def note(self, source: str, time_ms: int) -> None:
        sources = self._periods.setdefault(time_ms // _PERIOD_MS, set())
        if len(sources) < CROWD:
            sources.add(source)
        if len(self._periods) > _MOST_PERIODS:
            del self._periods[next(iter(self._periods))]

    def are_many(self, time_ms: int) -> bool:
        period = time_ms // _PERIOD_MS
        near = (self._periods.get(each, ()) for each in (period - 1, period, period + 1))
        return len({source for sources in near for source in sources}) >= CROWD
