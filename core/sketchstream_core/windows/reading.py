"""Reading the cells of some panes and hashes out of a pane store, written or not."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sketchstream_core.windows.calendar import Span
from sketchstream_core.windows.cells import HASHES, Cells
from sketchstream_core.windows.pane_store import PaneStore


class Hashes(NamedTuple):
    """The keys whose hashes are in [low, high)."""

    low: int = 0
    high: int = HASHES


def read(
    pane_store: PaneStore, span: Span, hashes: Hashes, *, keep: bool = True
) -> Iterator[Cells]:
    """In no order, and not merged."""
    for first, _ in _leaves(pane_store, span, hashes):
        for part in pane_store.read(first, keep=keep):
            yield _within(part, span, hashes)
    for part in pane_store.unwritten:
        yield _within(part, span, hashes)


def bytes_in(pane_store: PaneStore, span: Span) -> int:
    """At least what reading every key of a span would give."""
    unwritten = (_within(part, span, Hashes()).nbytes for part in pane_store.unwritten)
    return sum(size for _, _, size in pane_store.leaves(span.start, span.end)) + sum(unwritten)


def affordable(pane_store: PaneStore, span: Span, hashes: Hashes, budget: int) -> tuple[int, int]:
    """Where to end a span, after its start, to read about `budget` bytes; and those bytes."""
    cost = 0
    for first, size in _leaves(pane_store, span, hashes):
        if cost >= budget and first >> 32 > span.start:
            return first >> 32, cost
        cost += size
    return span.end, cost


def _leaves(pane_store: PaneStore, span: Span, hashes: Hashes) -> Iterator[tuple[int, int]]:
    """The first position and the bytes of each leaf that may hold some of the hashes."""
    for first, end, size in pane_store.leaves(span.start, span.end):
        first_pane, low = divmod(max(first, span.start << 32), HASHES)
        last_pane, high = divmod(min(end, span.end << 32) - 1, HASHES)
        opens = low < hashes.high
        closes = high >= hashes.low
        if first_pane == last_pane:
            holds = opens and closes
        else:
            holds = opens or closes or last_pane - first_pane > span.window
        if holds:
            yield first, size


def _within(cells: Cells, span: Span, hashes: Hashes) -> Cells:
    first_pane = cells.positions.item(0) >> 32
    last_pane = cells.positions.item(-1) >> 32
    if first_pane == last_pane and span.start <= first_pane < span.end:
        pane = first_pane << 32
        return cells.rows(cells.row_of(pane + hashes.low), cells.row_of(pane + hashes.high))
    cells = cells.rows(cells.row_of(span.start << 32), cells.row_of(span.end << 32))
    if hashes == Hashes() or not cells.size:
        return cells
    return cells.take(
        np.flatnonzero(cells.hashes - np.uint64(hashes.low) < hashes.high - hashes.low)
    )
