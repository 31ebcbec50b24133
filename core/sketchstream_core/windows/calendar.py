"""Where windows begin and end in a time zone, and which of them make up a range.

Time is in whole minutes since the year 1 began in UTC, which fits 32 bits. A window is named by
its length in minutes. Days run from one local midnight to the next, so they may have 23 or 25
hours, and shorter windows count from the start of their day.
"""

import functools
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from sketchstream_core.arrays import I64
from sketchstream_core.durations import MINUTE_MS

DAY = 1440
#: The window that never ends. Its one pane starts at minute 0.
FOREVER = 0
FIRST_MINUTE = 7 * DAY
LAST_MINUTE = 2**32 - 7 * DAY
_ORIGIN = datetime(1, 1, 1, tzinfo=UTC)
_MINUTE = timedelta(minutes=1)
_EPOCH_MINUTE = (datetime(1970, 1, 1, tzinfo=UTC) - _ORIGIN) // _MINUTE


class Span(NamedTuple):
    """The panes of one window that start in [start, end)."""

    window: int
    start: int
    end: int


def minute_of(time_ms: int) -> int:
    return min(max(time_ms // MINUTE_MS + _EPOCH_MINUTE, FIRST_MINUTE), LAST_MINUTE)


def minutes_of(times_ms: I64) -> I64:
    return np.clip(times_ms // MINUTE_MS + _EPOCH_MINUTE, FIRST_MINUTE, LAST_MINUTE)


@functools.cache
def _spell_offset(minutes: int) -> str:
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


class Calendar:
    """The panes of every window, in one time zone."""

    def __init__(self, time_zone: str) -> None:
        self.zone = UTC if time_zone == "UTC" else ZoneInfo(time_zone)
        self._midnight = functools.lru_cache(32_768)(self._find_midnight)

    def panes(self, window: int, minutes: I64) -> tuple[I64, I64]:
        """The start and the end of the pane that holds each minute."""
        if window == FOREVER:
            return np.zeros_like(minutes), np.full_like(minutes, 2**32)
        if window == 1 or self.zone is UTC:
            starts = minutes // window * window
            return starts, starts + window
        days = np.unique(np.unique(minutes // DAY)[:, None] + np.arange(-1, 3))
        midnights = np.array([self._midnight(day) for day in days.tolist()], np.int64)
        following = np.searchsorted(midnights, minutes, "right")
        morning = midnights[following - 1]
        night = midnights[following]
        if window == DAY:
            return morning, night
        starts = minutes - (minutes - morning) % window
        return starts, np.minimum(starts + window, night)

    def start_of(self, window: int, minute: int) -> int:
        return int(self.panes(window, np.array([minute], np.int64))[0][0])

    def round_up(self, window: int, minute: int) -> int:
        """The first boundary between panes at or after a minute."""
        return int(self.panes(window, np.array([minute - 1], np.int64))[1][0])

    def date_of(self, minute: int) -> date:
        return (_ORIGIN + minute * _MINUTE).astimezone(self.zone).date()

    def midnight_of(self, day: date) -> int:
        return self._midnight((day - _ORIGIN.date()).days)

    def boundaries(self, span: Span) -> I64:
        """The start of every pane of a span, and then its end."""
        # Probing at half of the usual length finds the panes that a clock change shortens.
        probes = np.arange(span.start, span.end, max(1, span.window // 2), dtype=np.int64)
        return np.unique(np.concatenate([[span.end], self.panes(span.window, probes)[0]]))

    def spell(self, minutes: I64 | Sequence[int]) -> list[str]:
        """In ISO 8601, with the zone's offset."""
        minutes = np.asarray(minutes, np.int64)
        days, day_of = np.unique(minutes // DAY, return_inverse=True)
        edges = [[self._offset(day * DAY), self._offset(day * DAY + DAY)] for day in days.tolist()]
        offsets, at_night = np.array(edges, np.int64).reshape(-1, 2)[day_of].T
        changing = offsets != at_night
        offsets[changing] = [self._offset(minute) for minute in minutes[changing].tolist()]
        local = (minutes + offsets - _EPOCH_MINUTE).astype("datetime64[m]")
        texts = zip(np.datetime_as_string(local, "s").tolist(), offsets.tolist(), strict=True)
        return [text + _spell_offset(offset) for text, offset in texts]

    def cover(self, start: int, end: int, kept_from: Mapping[int, int]) -> list[Span]:
        """The fewest retained panes that hold a range, in order of time.

        `kept_from` gives each window, shortest first, the start of its oldest pane. The ends move
        outward to the shortest panes still kept there; what no window keeps is left out.
        """
        start = max(start, min(kept_from.values(), default=end))
        if start < end:
            for opening in kept_from:
                for closing in kept_from:
                    first = self.start_of(opening, start)
                    last = self.round_up(closing, end)
                    if spans := self._tile(first, last, list(kept_from.items())):
                        return spans
        return []

    def _tile(self, start: int, end: int, windows: list[tuple[int, int]]) -> list[Span] | None:
        if start == end:
            return []
        if not windows:
            return None
        *shorter, (window, kept_from) = windows
        first = max(self.round_up(window, start), kept_from)
        last = self.start_of(window, end)
        if first >= last:
            return self._tile(start, end, shorter)
        before = self._tile(start, first, shorter)
        after = self._tile(last, end, shorter)
        if before is None or after is None:
            return None
        return [*before, Span(window, first, last), *after]

    def _offset(self, minute: int) -> int:
        offset = (_ORIGIN + minute * _MINUTE).astimezone(self.zone).utcoffset() or timedelta()
        return -(-offset // _MINUTE)

    def _find_midnight(self, day: int) -> int:
        local = (_ORIGIN + timedelta(days=day)).replace(tzinfo=self.zone)
        return (local - _ORIGIN) // _MINUTE
