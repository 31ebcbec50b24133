from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchstream_core.windows.calendar import DAY, Calendar, Span, minute_of


def minute(text):
    return minute_of(1000 * int(datetime.fromisoformat(text).timestamp()))


@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("America/New_York", "2026-11-01"),
        ("Asia/Kathmandu", "2026-01-01"),
        ("America/Sao_Paulo", "2018-11-04"),  # has no midnight
        ("America/Havana", "2026-11-01"),  # has two
        ("Australia/Lord_Howe", "2026-04-05"),  # moves by half an hour
        ("Pacific/Apia", "2011-12-30"),  # never happened
    ],
)
def test_days_are_local_dates_and_hours_fill_them(zone, day):
    calendar, first = Calendar(zone), datetime.fromisoformat(f"{day}T00:00Z") - timedelta(days=2)
    steps = range(0, 5 * DAY, 15)
    times = [(first + timedelta(minutes=at)).astimezone(ZoneInfo(zone)) for at in steps]
    minutes = minute(first.astimezone(UTC).isoformat()) + np.array(steps)
    assert calendar.spell(minutes) == [time.isoformat() for time in times]
    mornings, nights = calendar.panes(DAY, minutes)
    assert [text[:10] for text in calendar.spell(mornings)] == [str(t.date()) for t in times]
    assert len(set(mornings)) == len({time.date() for time in times})
    starts, ends = calendar.panes(60, minutes)
    assert np.all((mornings <= starts) & (starts <= minutes) & (minutes < ends) & (ends <= nights))
    boundaries = calendar.boundaries(Span(60, starts[0], ends[-1]))
    assert list(pairwise(boundaries)) == sorted(set(zip(starts, ends, strict=True)))


@given(st.lists(st.integers(0, 4 * DAY), min_size=5, max_size=5))
def test_a_cover_is_retained_panes_with_no_gap_or_overlap(offsets):
    calendar = Calendar("Europe/Berlin")
    one, other, *oldest = (minute("2026-10-23T00:00Z") + offset for offset in offsets)
    start, end = min(one, other), max(one, other) + 1
    kept_from = {w: calendar.start_of(w, at) for w, at in zip((1, 60, DAY), oldest, strict=True)}
    spans = calendar.cover(start, end, kept_from)
    assert bool(spans) == (end > min(kept_from.values()))
    assert all(before.end == after.start for before, after in pairwise(spans))
    for window, first, last in spans:
        assert kept_from[window] <= first < last
        assert (calendar.start_of(window, first), calendar.start_of(window, last)) == (first, last)
    if spans:
        assert spans[0].start <= max(start, min(kept_from.values())) < end <= spans[-1].end
    if start >= kept_from[1]:
        assert (spans[0].start, spans[-1].end) == (start, end)
