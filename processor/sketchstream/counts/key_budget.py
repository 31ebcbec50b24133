"""Holds the keys of a metric's longest window to `max_keys`."""

import logging

import numpy as np

from sketchstream.counts.window_store import WindowStore
from sketchstream_core.windows.calendar import Calendar, Span
from sketchstream_core.windows.cells import Cells
from sketchstream_core.windows.key_filter import KeyFilter
from sketchstream_core.windows.reading import Hashes, read

log = logging.getLogger(__name__)


class KeyBudget:
    """First come, first kept. Each new pane of the longest window starts afresh."""

    def __init__(
        self, setting: str, capacity: int, calendar: Calendar, window_store: WindowStore, end: int
    ) -> None:
        self._setting = setting
        self._capacity = capacity
        self._calendar = calendar
        self._window, pane_store = list(window_store.pane_stores.items())[-1]
        self._pane = self._latest_pane(end) if end else 0
        self._warned = False
        self.keys = KeyFilter(capacity)
        latest = Span(self._window, self._pane, self._pane + 1)
        for cells in read(pane_store, latest, Hashes(), keep=False):
            self.keys.restore(cells.hashes)

    def has_room_for(self, keys: int) -> bool:
        return self.keys.size + keys <= self._capacity

    def admit(self, cells: Cells, end: int) -> Cells:
        """The cells whose keys are kept. `end` is the minute after the latest one counted."""
        if (pane := self._latest_pane(end)) != self._pane:
            self._pane = pane
            self.keys = KeyFilter(self._capacity)
        admitted = self.keys.admit(cells.hashes)
        if admitted.all():
            return cells
        if not self._warned:
            self._warned = True
            log.warning("%s is reached: new keys count only for the whole stream", self._setting)
        return cells.take(np.flatnonzero(admitted))

    def _latest_pane(self, end: int) -> int:
        return self._calendar.start_of(self._window, end - 1)
