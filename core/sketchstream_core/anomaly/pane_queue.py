"""Keys that wait for something to be done in a pane, oldest pane first."""

import heapq
from collections.abc import Iterator

import numpy as np

from sketchstream_core.arrays import I64

#: Later than any pane.
NO_PANE = 2**40


def by_period(periods: I64, values: I64) -> Iterator[tuple[int, I64]]:
    """The values of each period, in ascending order of period."""
    if not len(periods):
        return
    if periods.min() == periods.max():
        yield int(periods[0]), values
        return
    order = np.argsort(periods, kind="stable")
    distinct, starts = np.unique(periods[order], return_index=True)
    yield from zip(distinct.tolist(), np.split(values[order], starts[1:]), strict=True)


class PaneQueue:
    """A queue of keys for each pane."""

    def __init__(self) -> None:
        self._keys: dict[int, list[I64]] = {}
        self._panes: list[int] = []

    @property
    def oldest(self) -> int:
        return self._panes[0] if self._panes else NO_PANE

    def __iter__(self) -> Iterator[tuple[int, I64]]:
        return ((pane, np.concatenate(keys)) for pane, keys in self._keys.items())

    def push(self, pane: int, keys: I64) -> None:
        if len(keys):
            if pane not in self._keys:
                heapq.heappush(self._panes, pane)
            self._keys.setdefault(pane, []).append(keys)

    def push_each(self, panes: I64, keys: I64) -> None:
        for pane, its_keys in by_period(panes, keys):
            self.push(pane, its_keys)

    def pop(self, limit: int | None = None) -> I64:
        """Up to `limit` keys of the oldest pane."""
        pane = heapq.heappop(self._panes)
        keys = np.concatenate(self._keys.pop(pane))
        if limit is not None:
            self.push(pane, keys[limit:])
        return keys[:limit]
