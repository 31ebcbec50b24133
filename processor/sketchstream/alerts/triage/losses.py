"""Tells a busy prefix's lost connections from a flood of it."""

import numpy as np

from sketchstream.alerts.detection.evaluator import RuleState
from sketchstream_core.anomaly.cells import HASH_RANGE, SAMPLE
from sketchstream_core.anomaly.detector import Finding
from sketchstream_core.anomaly.rule import ANSWERS_A_SAMPLE, SAMPLED_ANSWER
from sketchstream_core.arrays import I64


def are_usual_losses(state: RuleState, finding: Finding) -> bool:
    """Whether most of the sources that failed also completed a connection.

    Only a sample of the sources have their answers counted, so the rest stay in the count as
    unsolicited. The sample shows how many of those are clients.
    """
    times_ms = finding.worst_ms - state.rule.settings.window, finding.worst_ms
    answers = state.detector.sightings(finding.key, *times_ms, answered=True)
    failures = state.detector.sightings(finding.key, *times_ms, answered=False)
    failed = np.unique(failures.hashes)
    failed = failed[failed <= min(_complete_up_to(failed), _complete_up_to(answers.hashes))]
    clients = np.isin(failed, answers.hashes[answers.tags == SAMPLED_ANSWER])
    return 2 * ANSWERS_A_SAMPLE * int(np.count_nonzero(clients)) > len(failed)


def _complete_up_to(hashes: I64) -> int:
    """The hash up to which some cells, taken together, hold every element."""
    ascending = np.unique(hashes)
    return int(ascending[SAMPLE - 1]) if len(ascending) >= SAMPLE else HASH_RANGE
