"""Compares the windows that end in a pane with their thresholds.

A cell's flags say where it is in its life:

    (new) ─ a row makes it notable ─► FRESH ─ evaluated while its pane is open ─► UNREVIEWED
                                        ▲ │                                         │
                         any later row ─┘ └─ evaluated with its pane complete ◄─────┘
                                             (its level is learned, and it waits no more)

FAST or SLOW is set besides, once a window that ends in it has crossed its threshold.
"""

from typing import NamedTuple

from sketchstream_core.anomaly.baseline import Past, normal_level, recall, usual_level
from sketchstream_core.anomaly.blocks import DIRTY, FLAGS, BlockArrays, find, wide
from sketchstream_core.anomaly.cells import (
    FAST,
    FRESH,
    GROWN,
    NORMAL,
    SLOTS,
    SLOW,
    TIMELY_LEVEL,
    UNREVIEWED,
    elements_in,
    estimate,
)
from sketchstream_core.anomaly.history import TARDY, record_for, remember
from sketchstream_core.anomaly.rule import (
    DAY_MS,
    DOUBLING,
    CompiledRule,
    Counting,
    count_of,
    level_of,
)
from sketchstream_core.anomaly.sliding import WindowCounts, bounded, samples_needed, sweep
from sketchstream_core.arrays import I64, I64Out, U8Out
from sketchstream_core.compiled import kernel, leaf, routine

#: A finding is a row of: key, its record, panes in the window (0 for a collapse), the first and
#: the last slot beyond the threshold, the worst slot, its count, low, high, threshold, baseline.
FINDING_SIZE = 11
#: What became of a key's cell: later windows may have changed; it now waits for its review; it
#: is already known to be beyond its threshold, and was left as it was.
CHANGED = 1
POSTPONED = 2
RESTED = 4
#: An incident goes on while the count stays this share of the way from normal to the threshold.
SUSTAIN = 0.6


class EvaluationContext(NamedTuple):
    """All that evaluation a pane needs."""

    cells: BlockArrays
    history: BlockArrays
    rule: CompiledRule
    work: WindowCounts
    past: Past
    pane: int
    trusted_slot: int
    #: The pane is complete, so its levels are learned.
    final: bool
    #: The pane has already been searched for collapses.
    overdue: bool
    #: Cells that are known to be beyond their threshold are counted again.
    recounts: bool
    #: The number of findings, then the findings.
    findings: I64Out


@leaf
def _report(findings: I64Out, finding: tuple[int, ...]) -> None:
    for index in range(FINDING_SIZE):
        findings[1 + findings[0] * FINDING_SIZE + index] = finding[index]
    findings[0] += 1


@leaf
def _eased(threshold: int, normal: int, sustained: bool) -> int:
    return normal + int(SUSTAIN * (threshold - normal) + 0.999) if sustained else threshold


@routine
def _look_back(
    cells: BlockArrays, key: int, pane: int, span: int, flag: int
) -> tuple[int, int, bool]:
    """The most that windows of `span` panes can hold, the earlier panes that count in them, and
    whether an incident has lately been going on.

    A burst that the short window caught is not counted again as a slow scan.
    """
    most = estimate(cells.words, find(cells, key, pane))
    back = span
    sustained = False
    for age in range(1, max(span, 2) + 1):
        at = find(cells, key, pane - age)
        flags = cells.words[at + FLAGS] if at else 0
        sustained |= age <= max(span // 2, 2) and flags & flag != 0
        if flag == SLOW and flags & FAST:
            back = min(back, age - 1)
        if age <= span:
            most += estimate(cells.words, at)
    return most, span if sustained else back, sustained


@routine
def _normal(context: EvaluationContext, key: int, at: int) -> int:
    words = context.cells.words
    if context.rule.hold_hours and not words[at + NORMAL]:
        recall(context.history, context.past, key)
        words[at + NORMAL] = normal_level(context.past, context.rule) + 1
    return max(0, int(words[at + NORMAL]) - 1)


@leaf
def _crossing(
    work: WindowCounts, needed: int, share: float, certainly: bool
) -> tuple[int, int, int]:
    """The first, the last and the highest of the active slots with enough samples, and few
    enough answers."""
    first = last = worst = latest = -1
    for slot in range(SLOTS):
        if work.active[slot]:
            latest = slot
            failed = work.samples[slot]
            if failed >= needed and failed >= share * (failed + work.answers[slot]):
                first = slot if first < 0 else first
                last = slot
                worst = slot if worst < 0 or work.samples[slot] > work.samples[worst] else worst
    if first < 0 and certainly:
        return latest, latest, latest
    return first, latest if certainly else last, worst


@routine
def _crosses(context: EvaluationContext, key: int, at: int, flag: int) -> bool:
    """Report the windows of one length, FAST or SLOW, that are beyond their threshold."""
    rule = context.rule
    pane = context.pane
    span, thresholds = (
        (1, rule.thresholds) if flag == FAST else (rule.slow_panes, rule.slow_thresholds)
    )
    most, back, sustained = _look_back(context.cells, key, pane, span, flag)
    if most < _eased(min(thresholds[0], thresholds[1]), 0, sustained):
        return False
    level = _normal(context, key, at)
    normal = span * count_of(level)
    limit = _eased(thresholds[level], normal, sustained)
    if most < limit or (rule.needs_history and not level and not context.past.warm):
        return False
    work = context.work
    counting = rule.counting
    rate, certain = sweep(
        context.cells, work, counting, key, pane, span, back, context.trusted_slot
    )
    needed = samples_needed(counting, limit, rate)
    first, last, worst = _crossing(work, needed, rule.least_share, certain >= limit)
    record = record_for(context.history, rule, key, pane)
    if first < 0 or not record:
        return False
    count, low, high = bounded(counting, work.samples[worst], rate, certain)
    figures = (count, low, high, thresholds[level], normal)
    _report(context.findings, (key, record, span, first, last, worst, *figures))
    return True


@routine
def _count_panes(context: EvaluationContext, key: int, last: int, panes: int) -> int:
    """What counts in some whole panes, taken together."""
    work = context.work
    rate, _ = sweep(context.cells, work, context.rule.counting, key, last, panes, panes - 1, SLOTS)
    return int(work.samples[SLOTS - 1] / rate)


@leaf
def _repeats(context: EvaluationContext, key: int, count: int) -> int:
    """How many of a pane's elements were there before, if the key keeps to a small set of them.

    A monitor polls the same few dead hosts for ever. A scan moves on, or goes round many.
    """
    panes = max(context.rule.slow_panes, 1)
    earlier = _count_panes(context, key, context.pane - 1, panes)
    together = _count_panes(context, key, context.pane, panes + 1)
    return count + earlier - together if together <= context.rule.most_repeats else 0


@routine
def _learn(context: EvaluationContext, key: int, at: int) -> None:
    rule = context.rule
    words = context.cells.words
    words[at + NORMAL] = 0
    if not rule.hold_hours or elements_in(words, at) < rule.notable:
        return
    count = estimate(words, at)
    if rule.counting >= Counting.ATTEMPTS:
        count = _count_panes(context, key, context.pane, 1)
    if rule.most_repeats and count >= rule.notable:
        count = _repeats(context, key, count)
    if count >= rule.notable:
        level = level_of(count)
        if not context.overdue:
            words[at + TIMELY_LEVEL] = level
        tardy = level - words[at + TIMELY_LEVEL] >= DOUBLING
        remember(context.history, rule, key, context.pane, level, TARDY if tardy else 0)


@leaf
def _crossed_now(context: EvaluationContext, key: int, at: int, crossed: int) -> int:
    """The cell's FAST and SLOW flags, given those that it had. The short window comes first."""
    if _crosses(context, key, at, FAST):
        return FAST
    if context.rule.slow_panes and _crosses(context, key, at, SLOW):
        return crossed | SLOW
    return crossed


@routine
def _evaluate(context: EvaluationContext, key: int, at: int) -> int:
    """Move a waiting cell to its next state, and say what follows from that."""
    words = context.cells.words
    before = wide(words[at + FLAGS])
    had_crossed = before & (FAST | SLOW)
    if had_crossed and not (context.final or context.recounts):
        return RESTED

    if context.final:
        _learn(context, key, at)
    crossed = _crossed_now(context, key, at, had_crossed)
    waits_for = 0 if context.final else UNREVIEWED
    words[at + FLAGS] = DIRTY | crossed | waits_for

    changed = before & GROWN or crossed != had_crossed
    newly_waiting = waits_for & ~before
    return (CHANGED if changed else 0) | (POSTPONED if newly_waiting else 0)


@kernel
def evaluate(context: EvaluationContext, keys: I64, outcomes: U8Out) -> None:
    """Evaluate the keys' cells that are waiting for it. There is at most one finding a key."""
    waiting = FRESH | UNREVIEWED if context.final else FRESH
    for index in range(len(keys)):
        at = find(context.cells, keys[index], context.pane)
        if at and context.cells.words[at + FLAGS] & waiting:
            outcomes[index] = _evaluate(context, keys[index], at)


@kernel
def find_collapses(context: EvaluationContext, keys: I64, firsts: I64, length: int) -> None:
    """Report keys whose count stayed collapsed through a run of `length` slots, from any of
    `firsts`. One low instant is not enough: periodic traffic has those."""
    rule = context.rule
    work = context.work
    pane = context.pane
    for key in keys:
        recall(context.history, context.past, key)
        level = usual_level(context.past, rule)
        record = record_for(context.history, rule, key, pane)
        limit = rule.collapses[level]
        if not record:
            record = record_for(context.history, rule, key, pane - DAY_MS // rule.pane_ms)
        if limit < 0 or not record:
            continue
        rate, _ = sweep(context.cells, work, rule.counting, key, pane, 1, 1, SLOTS)
        first = last = worst = -1
        for start in firsts:
            most = 0
            for slot in range(start, start + length):
                most = max(most, work.samples[slot])
            if bounded(rule.counting, most, rate, 0)[2] <= limit:
                first = start if first < 0 else first
                last = start + length - 1
                worst = last if worst < 0 or work.samples[last] < work.samples[worst] else worst
        if first >= 0:
            count, low, high = bounded(rule.counting, work.samples[worst], rate, 0)
            figures = (count, low, high, limit, count_of(level))
            _report(context.findings, (key, record, 0, first, last, worst, *figures))
