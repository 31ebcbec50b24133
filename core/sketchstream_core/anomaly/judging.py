"""Compares the windows that end in a pane with their thresholds."""

from typing import NamedTuple

from sketchstream_core.anomaly.baseline import Past, normal_level, recall, usual_level
from sketchstream_core.anomaly.blocks import DIRTY, FLAGS, Blocks, find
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
from sketchstream_core.anomaly.rule import DAY_MS, DOUBLING, Counting, Rule, count_of, level_of
from sketchstream_core.anomaly.sliding import Sweep, bounded, samples_needed, sweep
from sketchstream_core.arrays import I64, I64Out, U8Out
from sketchstream_core.compiled import kernel, leaf, routine

#: A finding is a row of: key, its record, panes in the window (0 for a collapse), the first and
#: the last slot beyond the threshold, the worst slot, its count, low, high, threshold, baseline.
FINDING_SIZE = 11
#: What became of a key's cell: later windows may have changed; it now waits for its review; it
#: is already known to be beyond its threshold, and was left as it was.
STIRRED, POSTPONED, RESTED = 1, 2, 4
#: An incident goes on while the count stays this share of the way from normal to the threshold.
SUSTAIN = 0.6


class Court(NamedTuple):
    """All that judging a pane needs."""

    cells: Blocks
    history: Blocks
    rule: Rule
    work: Sweep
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
def _look_back(cells: Blocks, key: int, pane: int, span: int, flag: int) -> tuple[int, int, bool]:
    """The most that windows of `span` panes can hold, the earlier panes that count in them, and
    whether an incident has lately been going on.

    A burst that the short window caught is not counted again as a slow scan.
    """
    most, back, sustained = estimate(cells.words, find(cells, key, pane)), span, False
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
def _normal(court: Court, key: int, at: int) -> int:
    words = court.cells.words
    if court.rule.hold_hours and not words[at + NORMAL]:
        recall(court.history, court.past, key)
        words[at + NORMAL] = normal_level(court.past, court.rule) + 1
    return max(0, int(words[at + NORMAL]) - 1)


@leaf
def _crossing(work: Sweep, needed: int, certainly: bool) -> tuple[int, int, int]:
    """The first, the last and the highest of the active slots that have the needed samples."""
    first = last = worst = latest = -1
    for slot in range(SLOTS):
        if work.active[slot]:
            latest = slot
            if work.samples[slot] >= needed:
                first, last = slot if first < 0 else first, slot
                worst = slot if worst < 0 or work.samples[slot] > work.samples[worst] else worst
    if first < 0 and certainly:
        return latest, latest, latest
    return first, latest if certainly else last, worst


@routine
def _crosses(court: Court, key: int, at: int, flag: int) -> bool:
    """Report the windows of one length, FAST or SLOW, that are beyond their threshold."""
    rule, pane = court.rule, court.pane
    span, thresholds = (
        (1, rule.thresholds) if flag == FAST else (rule.slow_panes, rule.slow_thresholds)
    )
    most, back, sustained = _look_back(court.cells, key, pane, span, flag)
    if most < _eased(min(thresholds[0], thresholds[1]), 0, sustained):
        return False
    level = _normal(court, key, at)
    normal = span * count_of(level)
    limit = _eased(thresholds[level], normal, sustained)
    if most < limit or (rule.needs_history and not level and not court.past.warm):
        return False
    work, counting = court.work, rule.counting
    rate, certain = sweep(court.cells, work, counting, key, pane, span, back, court.trusted_slot)
    first, last, worst = _crossing(work, samples_needed(counting, limit, rate), certain >= limit)
    record = record_for(court.history, rule, key, pane)
    if first < 0 or not record:
        return False
    count, low, high = bounded(counting, work.samples[worst], rate, certain)
    figures = (count, low, high, thresholds[level], normal)
    _report(court.findings, (key, record, span, first, last, worst, *figures))
    return True


@routine
def _learn(court: Court, key: int, at: int) -> None:
    rule, count = court.rule, estimate(court.cells.words, at)
    if rule.counting >= Counting.ATTEMPTS:
        rate, _ = sweep(court.cells, court.work, rule.counting, key, court.pane, 1, 0, SLOTS)
        count = int(court.work.samples[SLOTS - 1] / rate)
    if count >= rule.notable:
        level, words = level_of(count), court.cells.words
        if not court.overdue:
            words[at + TIMELY_LEVEL] = level
        tardy = level - words[at + TIMELY_LEVEL] >= DOUBLING
        remember(court.history, rule, key, court.pane, level, TARDY if tardy else 0)


@routine
def _judge(court: Court, key: int, at: int) -> int:
    words, rule = court.cells.words, court.rule
    before = words[at + FLAGS]
    if before & (FAST | SLOW) and not (court.final or court.recounts):
        return RESTED
    flags = before & ~(FRESH | GROWN | UNREVIEWED)
    if court.final:
        words[at + NORMAL] = 0
        if rule.hold_hours and elements_in(words, at) >= rule.notable:
            _learn(court, key, at)
    if _crosses(court, key, at, FAST):
        flags = flags & ~SLOW | FAST
    elif rule.slow_panes and _crosses(court, key, at, SLOW):
        flags |= SLOW
    words[at + FLAGS] = flags | DIRTY | (0 if court.final else UNREVIEWED)
    stirred = STIRRED if before & GROWN or (flags ^ before) & (FAST | SLOW) else 0
    return stirred | (0 if court.final or before & UNREVIEWED else POSTPONED)


@kernel
def judge(court: Court, keys: I64, outcomes: U8Out) -> None:
    """Judge the keys' cells that are waiting for it. There is at most one finding a key."""
    waiting = FRESH | UNREVIEWED if court.final else FRESH
    for index in range(len(keys)):
        at = find(court.cells, keys[index], court.pane)
        if at and court.cells.words[at + FLAGS] & waiting:
            outcomes[index] = _judge(court, keys[index], at)


@kernel
def find_collapses(court: Court, keys: I64, firsts: I64, length: int) -> None:
    """Report keys whose count stayed collapsed through a run of `length` slots, from any of
    `firsts`. One low instant is not enough: periodic traffic has those."""
    rule, work, pane = court.rule, court.work, court.pane
    for key in keys:
        recall(court.history, court.past, key)
        level = usual_level(court.past, rule)
        record, limit = record_for(court.history, rule, key, pane), rule.collapses[level]
        if not record:
            record = record_for(court.history, rule, key, pane - DAY_MS // rule.pane_ms)
        if limit < 0 or not record:
            continue
        rate, _ = sweep(court.cells, work, rule.counting, key, pane, 1, 1, SLOTS)
        first = last = worst = -1
        for start in firsts:
            most = 0
            for slot in range(start, start + length):
                most = max(most, work.samples[slot])
            if bounded(rule.counting, most, rate, 0)[2] <= limit:
                first, last = start if first < 0 else first, start + length - 1
                worst = last if worst < 0 or work.samples[last] < work.samples[worst] else worst
        if first >= 0:
            count, low, high = bounded(rule.counting, work.samples[worst], rate, 0)
            figures = (count, low, high, limit, count_of(level))
            _report(court.findings, (key, record, 0, first, last, worst, *figures))
