"""Gives memory back: first what no window needs, and then, if need be, the smallest keys."""

from collections.abc import Iterable

import numpy as np

from sketchstream_core.anomaly.baseline import HOURS
from sketchstream_core.anomaly.blocks import PERIOD, SIZE, BlockTable
from sketchstream_core.anomaly.detector import Detector
from sketchstream_core.anomaly.examples import owners_of
from sketchstream_core.anomaly.history import PEAK
from sketchstream_core.anomaly.rule import DAY_MS, HOUR_MS, MINUTE_MS
from sketchstream_core.arrays import I64, Bool

#: What a block costs in the index, at the least.
_SLOT_BYTES = 16
#: Compacting a table is worth it once this share of its memory would be freed.
_WORTHWHILE = 0.25


class Present:
    """The event times at which rows may still come: a stream can be read at several."""

    def __init__(self, minutes: Iterable[int], onward_from_ms: int) -> None:
        """Around some minutes, and at any time from `onward_from_ms` on."""
        self._times_ms = np.array(sorted(minutes), np.int64) * MINUTE_MS
        self._onward_from_ms = onward_from_ms

    def needs(self, starts_ms: I64, length_ms: int, reach_ms: int) -> Bool:
        """Which periods lie at one of those times, or within `reach_ms` before."""
        ends_ms = starts_ms + length_ms + reach_ms
        following = np.append(self._times_ms, self._onward_from_ms)
        following = following[np.searchsorted(self._times_ms, starts_ms - MINUTE_MS + 1)]
        needed: Bool = np.minimum(following, self._onward_from_ms) < ends_ms
        return needed


def expire(detector: Detector, present: Present) -> None:
    """Drop the cells and records that nothing at the present times can reach back to."""
    periods = (
        (detector.cells, detector.rule.pane_ms, detector.reach_ms),
        (detector.examples, detector.rule.pane_ms, detector.reach_ms),
        (detector.history, DAY_MS, HOURS * HOUR_MS if detector.rule.hold_hours else 2 * DAY_MS),
    )
    for table, length_ms, reach_ms in periods:
        offsets = table.offsets()
        starts_ms = table.field(offsets, PERIOD) * length_ms
        wanted = present.needs(starts_ms, length_ms, reach_ms)
        wanted |= starts_ms + length_ms + reach_ms > detector.unreviewed_from_ms
        if len(offsets) and _costs(table, offsets)[wanted].sum() < (1 - _WORTHWHILE) * table.nbytes:
            detector.keep(table, offsets, wanted)


def shed(detector: Detector, gate_bytes: int) -> None:
    """Halve the detector's larger table, and put a gate before new keys."""
    if detector.history.nbytes > detector.cells.nbytes:
        table = detector.history
        offsets = detector.history.offsets()
        # A record of today has had no time to show its level, and holds the key's label.
        days = table.field(offsets, PERIOD)
        worth = np.where(days == days.max(initial=0), 256, 0) + table.field(offsets, PEAK)
    else:
        table = detector.cells
        offsets = detector.cells.offsets()
        worth = np.minimum(detector.estimates(offsets), 2**15 - 1)
    order = np.argsort(-worth.astype(np.int16), kind="stable")
    fits = np.cumsum(_costs(table, offsets)[order]) <= table.nbytes // 2
    wanted = np.zeros(len(offsets), np.bool_)
    wanted[order[fits]] = True
    detector.keep(table, offsets, wanted & (worth > 1))
    _shed_examples(detector)
    if not len(detector.gate):
        detector.gate = np.zeros(gate_bytes // 8 + 1, np.int64)


def _shed_examples(detector: Detector) -> None:
    """Examples go with their cells."""
    table = detector.examples
    offsets = table.offsets()
    owners = owners_of(table, detector.rule, offsets)
    table.keep(offsets, detector.cells.locate(owners, table.field(offsets, PERIOD)) != 0)


def _costs(table: BlockTable, offsets: I64) -> I64:
    return 4 * table.field(offsets, SIZE) + _SLOT_BYTES
