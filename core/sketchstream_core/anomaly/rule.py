"""A rule as kernels read it: its windows, and a threshold for every level that can be normal."""

import math
from enum import IntEnum
from typing import NamedTuple

from sketchstream_core.arrays import I64Out
from sketchstream_core.compiled import leaf
from sketchstream_core.distinct.bounds import normal_probability

MINUTE_MS = 60_000
HOUR_MS = 3_600_000
DAY_MS = 86_400_000
#: A level is a count in one byte: 0 for none, and then eight steps to a doubling.
LEVELS = 256
DOUBLING = 8
#: How often a Poisson count around the baseline may pass its threshold by chance.
_CHANCE = 1e-6


class Counting(IntEnum):
    """What counts in a window, and what the detail in a row's tag means."""

    DISTINCT = 0
    EVENTS = 1
    #: Distinct elements that were never answered.
    ATTEMPTS = 2
    #: The same, less those of the key's busiest member. The detail names the member.
    SPREAD = 3
    #: The sum of the details, in `unit`s. Answers cancel nothing, and only weigh against it.
    VOLUME = 4


#: A row's tag is its detail, shifted, and one of these. An answer may yet come; none did; one did;
#: one did, and the row stands for `ANSWERS_A_SAMPLE` elements.
MAYBE, UNANSWERED, ANSWERED, SAMPLED_ANSWER = range(4)
DETAIL_SHIFT = 2
EVIDENCE_MASK = 3
ANSWERS_A_SAMPLE = 4


class CompiledRule(NamedTuple):
    """A rule's settings in the form that kernels take."""

    counting: int
    #: So much volume counts as one.
    unit: int
    #: A window crosses only if this share of its elements, or more, went unanswered.
    least_share: float
    #: How many rows of a busy cell are kept as examples: a power of two, or 0.
    examples: int
    #: A cell is busy once it has this many elements.
    busy: int
    #: If this is not 0, only elements that keep coming back can be normal, and only so many.
    most_repeats: int
    #: A pane is as long as the window, so a window lies in two of them.
    pane_ms: int
    #: Panes in the slow window, or 0.
    slow_panes: int
    #: A key that never has this many elements in a pane can cross no threshold.
    notable: int
    #: For how many hours a level must be held to become normal. 0 learns nothing.
    hold_hours: int
    #: A level that has been steady since the stream began is normal after one hour.
    trusts_start: bool
    needs_history: bool
    #: By the normal level: the count that alerts in a window, and in a slow window.
    thresholds: I64Out
    slow_thresholds: I64Out
    #: By the usual level: the count at or below which a window has collapsed, or -1.
    collapses: I64Out


@leaf
def level_of(count: int) -> int:
    return min(LEVELS - 1, 1 + int(DOUBLING * math.log2(count) + 0.5))


@leaf
def count_of(level: int) -> int:
    return int(2.0 ** ((level - 1) / DOUBLING) + 0.5) if level else 0


def normal_counts() -> list[int]:
    return [count_of.py_func(level) for level in range(LEVELS)]  # type: ignore[attr-defined]


def threshold_above(normal: int, floor: int, factor: float) -> int:
    """The floor, or a multiple of the normal count, or more if chance could reach that."""
    threshold = max(floor, math.ceil(factor * normal))
    while normal and normal_probability(threshold, math.inf, normal, normal) > _CHANCE:
        threshold += 1 + math.isqrt(normal) // 16
    return threshold


def threshold_below(usual: int, floor: int, factor: float) -> int:
    """The mirror image: a collapse starts from the count whose multiple would reach the floor."""
    if usual * factor < floor:
        return -1
    threshold = int(usual / factor)
    while threshold >= 0 and normal_probability(-math.inf, threshold, usual, usual) > _CHANCE:
        threshold -= 1 + math.isqrt(usual) // 16
    return max(threshold, -1)
