"""One rule over one shard of the keys: takes rows in any order, and finds crossed thresholds.

A cell is evaluated as soon as it changes, and reviewed once more when its pane is complete, which is
when its level is learned. A late row has it reviewed again, with the windows that reach back to it.
"""

from typing import NamedTuple

import numpy as np

from sketchstream_core.anomaly import cells, history
from sketchstream_core.anomaly.activity import Activity
from sketchstream_core.anomaly.baseline import new_past
from sketchstream_core.anomaly.blocks import DIRTY, FLAGS, PERIOD, BlockTable
from sketchstream_core.anomaly.ceilings import new_ceilings
from sketchstream_core.anomaly.cells import GATE_ALLOWANCE, SLOTS, KeyedRows
from sketchstream_core.anomaly.evaluation import (
    CHANGED,
    FINDING_SIZE,
    POSTPONED,
    RESTED,
    EvaluationContext,
    evaluate,
    find_collapses,
)
from sketchstream_core.anomaly.pane_queue import NO_PANE, PaneQueue, by_period
from sketchstream_core.anomaly.rule import DAY_MS, HOUR_MS, MINUTE_MS, CompiledRule
from sketchstream_core.anomaly.sliding import count_windows, new_sweep
from sketchstream_core.arrays import I64, Bool
from sketchstream_core.text_column import TextColumn

_KEYS_A_STEP = 4096
_LARGEST_RECORD = 4096


class Finding(NamedTuple):
    """The windows of one key, ending in one pane, that are beyond their threshold."""

    key: int
    label: bytes
    #: Panes in the window, or 0 for a collapse.
    span: int
    first_ms: int
    last_ms: int
    #: The end of the window that the figures describe.
    worst_ms: int
    distinct: int
    low: int
    high: int
    threshold: int
    baseline: int


class Moment(NamedTuple):
    #: Panes that end by this time are complete.
    complete_ms: int
    #: An attempt from after this time may yet prove to have been answered.
    trusted_ms: int
    #: Whether to bring up to date the figures of keys that are already beyond their threshold.
    recounts: bool


class Detector:
    def __init__(self, rule: CompiledRule, activity: Activity) -> None:
        self.rule = rule
        self.cells, self.history = BlockTable(), BlockTable()
        #: While this has words, a new key must pass its threshold tests.
        self.gate = np.zeros(0, np.int64)
        #: Rows above these may be left out of `add`.
        self.ceilings = new_ceilings()
        self.refused = 0
        self._activity = activity
        self._fresh, self._resting, self._unreviewed = PaneQueue(), PaneQueue(), PaneQueue()
        self._work, self._past = new_sweep(max(rule.slow_panes, 1)), new_past()
        self._latest_pane = self._latest_review = -NO_PANE
        self._revised_pane = NO_PANE

    @property
    def nbytes(self) -> int:
        return self.cells.nbytes + self.history.nbytes + self.gate.nbytes

    @property
    def reach_ms(self) -> int:
        """How far back of its pane the evaluation of a cell looks."""
        return max(self.rule.slow_panes, 2) * self.rule.pane_ms

    @property
    def unevaluated_from_ms(self) -> int:
        return self._fresh.oldest * self.rule.pane_ms

    @property
    def unreviewed_from_ms(self) -> int:
        return (
            min(self._fresh.oldest, self._resting.oldest, self._unreviewed.oldest)
            * self.rule.pane_ms
        )

    def resume(self) -> None:
        """Take up the work that the cells were waiting for, once the tables are loaded."""
        for flag, queue in ((cells.FRESH, self._fresh), (cells.UNREVIEWED, self._unreviewed)):
            waiting = self.cells.offsets(flag)
            queue.push_each(self.cells.field(waiting, PERIOD), self.cells.keys(waiting))
        panes = self.cells.field(self.cells.offsets(), PERIOD)
        self._latest_pane = self._latest_review = int(panes.max(initial=-NO_PANE))

    def add(self, rows: KeyedRows, labels: TextColumn) -> Bool:
        """Returns which rows brought a new element to a key that has several."""
        count, rule = len(rows.keys), self.rule
        outcomes, row = np.zeros(count, np.uint8), 0
        while row < count:
            self.cells.reserve(2 * cells.FULL)
            tables = self.cells.blocks, self.history.blocks
            row = cells.add_rows(*tables, rule, self.gate, self.ceilings, rows, row, outcomes)
        notable, row = outcomes & cells.NOTABLE != 0, 0
        while row < count and notable.any():
            self.history.reserve(_LARGEST_RECORD)
            columns = notable, rows.keys, rows.times_ms, *labels
            row = history.enrol(self.history.blocks, rule, *columns, row)
        if len(queued := np.flatnonzero(outcomes & cells.QUEUED)):
            self._fresh.push_each(rows.times_ms[queued] // rule.pane_ms, rows.keys[queued])
        if count:
            self._latest_pane = max(self._latest_pane, int(rows.times_ms.max()) // rule.pane_ms)
        if len(self.gate):
            self.refused += int(np.count_nonzero(outcomes & cells.REFUSED))
        novel: Bool = outcomes & cells.NOVEL != 0
        return novel

    def keep(self, table: BlockTable, offsets: I64, wanted: Bool) -> None:
        """Thin one of the two tables. A ceiling must not outlive its cell."""
        table.keep(offsets, wanted)
        self.ceilings.fill(0)

    def evaluate_some(self, moment: Moment) -> tuple[int, list[Finding]]:
        """Evaluate keys of the oldest pane that waits, and say how many: 0 if none can be evaluated."""
        rule = self.rule
        first_open = min(moment.complete_ms // rule.pane_ms, NO_PANE)
        woken = (
            (self._unreviewed, first_open),
            (self._resting, NO_PANE if moment.recounts else first_open),
        )
        for queue, end in woken:
            while queue.oldest < end:
                self._fresh.push(queue.oldest, queue.pop())
        pane = self._fresh.oldest
        # A pane far ahead of the others would be evaluated before its baseline was learned.
        lead_ms = rule.pane_ms + 5 * MINUTE_MS if rule.needs_history else HOUR_MS
        if pane == NO_PANE or pane * rule.pane_ms > self.unreviewed_from_ms + lead_ms:
            return 0, []
        keys = self._fresh.pop(_KEYS_A_STEP)
        context = self._context(pane, len(keys), moment)
        outcomes = np.zeros(len(keys), np.uint8)
        evaluate(context, keys, outcomes)
        self._unreviewed.push(pane, keys[outcomes & POSTPONED != 0])
        self._resting.push(pane, keys[outcomes & RESTED != 0])
        if len(changed := keys[outcomes & CHANGED != 0]):
            self._wake_after(pane, changed, final=context.final)
        return len(keys), self._findings(context)

    def reevaluate_open_panes(self) -> None:
        """For when `trusted_ms` has moved on."""
        for pane, keys in self._unreviewed:
            self._wake(pane, keys)

    def reevaluate_revised_panes(self) -> None:
        """Evaluate again what was reviewed before an earlier part of its history came."""
        if self._revised_pane != NO_PANE and self.rule.needs_history:
            offsets = self.cells.offsets()
            panes, sizes = self.cells.field(offsets, PERIOD), self.estimates(offsets)
            offsets = offsets[(panes > self._revised_pane) & (sizes >= self.rule.notable)]
            self.cells.blocks.words[offsets + FLAGS] |= cells.FRESH | DIRTY
            self._fresh.push_each(self.cells.field(offsets, PERIOD), self.cells.keys(offsets))
        self._revised_pane = NO_PANE

    def collapses(self, minutes: I64) -> list[Finding]:
        """The keys that had collapsed through any of some minutes, which lie in one day."""
        pane_ms, findings = self.rule.pane_ms, []
        day = int(minutes[0]) * MINUTE_MS // DAY_MS
        keys = self._lately(history.BUSY, day)
        if len(keys):
            # Their exporter lags the others, so they always look silent at first.
            keys = np.setdiff1d(keys, self._lately(history.TARDY, day))
        # Behind a gate, a key's silence may be the budget's doing.
        if not len(keys) or len(self.gate):
            return []
        covered = [self._activity.covers(minute, pane_ms) for minute in minutes.tolist()]
        starts_ms = minutes[covered] * MINUTE_MS
        for pane, firsts in by_period(starts_ms // pane_ms, starts_ms % pane_ms * SLOTS // pane_ms):
            context = self._context(pane, len(keys), Moment(0, 0, recounts=True))
            if context.past.warm:
                find_collapses(context, keys, firsts, MINUTE_MS * SLOTS // pane_ms)
                findings += self._findings(context)
        return findings

    def counts(self, key: int, span: int, ends_ms: I64) -> I64:
        """A row of count, low and high for each window of `span` panes, by its ascending end."""
        figures = np.empty(3 * len(ends_ms), np.int64)
        ends = ends_ms * SLOTS // self.rule.pane_ms
        count_windows(self.cells.blocks, self._work, self.rule.counting, key, span, ends, figures)
        figures[2::3] += self._unseen
        return figures.reshape(-1, 3)

    def estimates(self, offsets: I64) -> I64:
        estimates = np.empty(len(offsets), np.int64)
        cells.estimate_all(self.cells.blocks.words, offsets, estimates)
        return estimates

    @property
    def _unseen(self) -> int:
        return GATE_ALLOWANCE if len(self.gate) else 0

    def _lately(self, flag: int, day: int) -> I64:
        """The keys whose record of a day, or of the day before, has a flag."""
        offsets = self.history.offsets(flag)
        ages = day - self.history.field(offsets, PERIOD)
        return self.history.keys(offsets[(ages >= 0) & (ages <= 1)])

    def _wake_after(self, pane: int, keys: I64, *, final: bool) -> None:
        reach = self.reach_ms // self.rule.pane_ms
        for later in range(pane + 1, min(pane + reach, self._latest_pane) + 1):
            self._wake(later, keys)
        if final:
            if (self._latest_review - pane) * self.rule.pane_ms > 2 * HOUR_MS:
                self._revised_pane = min(self._revised_pane, pane)
            self._latest_review = max(self._latest_review, pane)

    def _wake(self, pane: int, keys: I64) -> None:
        woken = np.empty(len(keys), np.int64)
        self._fresh.push(pane, woken[: cells.wake(self.cells.blocks, keys, pane, woken)])

    def _context(self, pane: int, keys: int, moment: Moment) -> EvaluationContext:
        rule, start_ms = self.rule, pane * self.rule.pane_ms
        past = self._activity.before(start_ms, rule.hold_hours, self._past)
        trusted = max(-1, min(SLOTS, (moment.trusted_ms - start_ms) * SLOTS // rule.pane_ms))
        findings = np.empty(1 + keys * FINDING_SIZE, np.int64)
        findings[0] = 0
        final = start_ms + rule.pane_ms <= moment.complete_ms
        overdue = self._activity.is_checked((start_ms + rule.pane_ms - 1) // MINUTE_MS)
        held = self.cells.blocks, self.history.blocks, rule, self._work, past
        return EvaluationContext(*held, pane, trusted, final, overdue, moment.recounts, findings)

    def _findings(self, context: EvaluationContext) -> list[Finding]:
        if not context.findings[0]:
            return []
        rows = context.findings[1 : 1 + context.findings[0] * FINDING_SIZE].reshape(
            -1, FINDING_SIZE
        )
        rows[:, 3:6] = (context.pane * SLOTS + rows[:, 3:6]) * self.rule.pane_ms // SLOTS
        rows[:, 8] += self._unseen
        return [
            Finding(key, history.label_at(context.history, record), *figures)
            for key, record, *figures in rows.tolist()
        ]
