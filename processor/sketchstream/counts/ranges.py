"""From the range that a user asks for to the retained panes that cover it."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from msgspec import UNSET, UnsetType

from sketchstream.counts.answers import Covered
from sketchstream.counts.counter import Extent
from sketchstream.errors import UsageError
from sketchstream.streams import wall_clock
from sketchstream_core.durations import MINUTE_MS
from sketchstream_core.windows.calendar import (
    DAY,
    FIRST_MINUTE,
    FOREVER,
    Calendar,
    Span,
    minute_of,
)

_DAYS_AGO = {"today": 0, "yesterday": 1}
#: As epochs, 20150518 and 201505181000 would lie in the 1970s, and 20150518100000 centuries ahead.
_BASIC_DATE = re.compile(r"((?:19|20)[0-9]{6})([0-9]{4}|[0-9]{6})?")


class Range(NamedTuple):
    """As the user wrote it. `last_ms` counts back from `end`, or else from now."""

    start: str | None = None
    end: str | None = None
    last_ms: int | None = None

    @property
    def given(self) -> bool:
        return self != Range()


@dataclass(frozen=True)
class Period:
    """A range of time, as the retained panes that cover it."""

    spans: list[Span]
    #: The minutes that were covered, or those asked for if none could be.
    start: int
    end: int
    covered: Covered


class Timeline:
    """What some shards hold of a metric, taken together."""

    def __init__(
        self, calendar: Calendar, extents: Sequence[Extent], complete_from_ms: int | None
    ) -> None:
        self.calendar = calendar
        #: The first minute of which a metric that was added later has every event.
        self._whole_from = None if complete_from_ms is None else minute_of(complete_from_ms) + 1
        self.first = min((each.first for each in extents if each.first), default=0)
        self.end = max(each.end for each in extents)
        self.unkeyed = sum(each.unkeyed for each in extents)
        self._forever = FOREVER in extents[0].horizon.kept_from
        #: For each window but `all`, the oldest pane that every shard retains.
        self.kept_from = {
            window: max(each.horizon.kept_from[window] for each in extents)
            for window in extents[0].horizon.kept_from
            if window != FOREVER
        }
        self._lost_before = min(self.kept_from.values(), default=0)
        # Where nothing was ever counted, nothing is missing.
        expired = self.first and self.first < self._lost_before
        self._whole = not expired and (self._forever or not any(each.late for each in extents))

    @property
    def complete_from(self) -> str | UnsetType:
        return UNSET if self._whole_from is None else self.calendar.spell([self._whole_from])[0]

    def minutes(self, asked: Range) -> tuple[int, int]:
        """[start, end), rounded outward. An end that is left open is that of the data."""
        if asked.start and asked.last_ms is not None:
            raise UsageError("give `from` or `last`, not both")
        if asked.last_ms == 0:
            raise UsageError("`last` must be longer than zero")
        end_ms = self._time_ms(asked.end, "to") if asked.end else wall_clock.now_ms()
        end = minute_of(end_ms + MINUTE_MS - 1)
        if asked.last_ms:
            return min(minute_of(end_ms - asked.last_ms), end - 1), end
        if not asked.start:
            end = end if asked.end else self.end or end
            return min(self.first or end, end - 1), end
        start_ms = self._time_ms(asked.start, "from")
        if asked.end and start_ms >= end_ms:
            raise UsageError("`from` must be before `to`")
        start = minute_of(start_ms)
        return start, max(end, start + 1, 0 if asked.end else self.end)

    def period(self, asked: Range) -> Period:
        if not asked.given and self._forever:
            covered = Covered(complete=self._whole_from is None, complete_from=self.complete_from)
            return Period([Span(FOREVER, 0, 1)], 0, 0, covered)
        return self.cover(*self.minutes(asked))

    def before(self, period: Period) -> Period:
        """The period of the same length that ends where this one starts."""
        start = max(2 * period.start - period.end, FIRST_MINUTE - 1)
        if all(self.calendar.start_of(DAY, each) == each for each in (period.start, period.end)):
            # Whole days are compared with whole days, though a clock change alters their length.
            start = self.calendar.start_of(DAY, start + DAY // 2)
        return self.cover(start, period.start, end_by=period.start)

    def cover(self, start: int, end: int, *, end_by: int | None = None) -> Period:
        if not self.kept_from:
            raise UsageError("this metric keeps only the window `all`, so it takes no range")
        spans = self.calendar.cover(start, end, self.kept_from)
        if spans and end_by is not None and spans[-1].end > end_by:
            overhanging = self.calendar.start_of(spans[-1].window, end_by)
            spans = self.calendar.cover(start, overhanging, self.kept_from)
        complete = self._whole or start >= self._lost_before
        if not spans:
            start = start if complete else end
            return Period([], start, end, self.spell(start, end, complete=complete))
        first = spans[0].start
        last = spans[-1].end
        first = min(first, start) if complete else first
        return Period(spans, first, last, self.spell(first, last, complete=complete))

    def spell(self, start: int, end: int, *, complete: bool) -> Covered:
        first, last = self.calendar.spell([start, end])
        complete &= self._whole_from is None or start >= self._whole_from
        return Covered(start=first, end=last, complete=complete, complete_from=self.complete_from)

    def holds_all_from(self, window: int, start: int) -> bool:
        """Whether a window has lost nothing from a minute on."""
        kept_from = self.kept_from[window]
        return start >= kept_from or (self._whole and (not self.first or self.first >= kept_from))

    def _time_ms(self, text: str, parameter: str) -> int:
        if text == "now":
            return wall_clock.now_ms()
        if text in _DAYS_AGO:
            today = self.calendar.start_of(DAY, minute_of(wall_clock.now_ms()))
            day = self.calendar.start_of(DAY, today - _DAYS_AGO[text])
            return (day - minute_of(0)) * MINUTE_MS
        # A "+" that was not escaped in the URL arrives as a space.
        repaired = re.sub(r"(:[0-9.]+) ([0-9]{2}(:?[0-9]{2})?)$", r"\1+\2", text)
        if basic := _BASIC_DATE.fullmatch(text):
            repaired = f"{basic[1]}T{basic[2] or '00'}"
        elif re.fullmatch(r"-?[0-9]{1,19}(\.[0-9]{1,9})?", text):
            seconds = float(text)
            while abs(seconds) >= 1e11:
                seconds /= 1000
            return round(seconds * 1000)
        with contextlib.suppress(ValueError, OverflowError):
            time = datetime.fromisoformat(repaired)
            return round(time.replace(tzinfo=time.tzinfo or self.calendar.zone).timestamp() * 1000)
        raise UsageError(
            f"`{parameter}` cannot be {text!r:.80}: use ISO 8601 such as 2026-12-20T10:00:00Z, "
            "an epoch, now, today or yesterday"
        )
