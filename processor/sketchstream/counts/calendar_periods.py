"""Days, weeks from Monday, and months, in the configured time zone."""

from datetime import date, timedelta

from sketchstream.errors import UsageError
from sketchstream_core.windows.calendar import Calendar

#: No pane has these lengths. They are merged from shorter ones when they are asked for.
CALENDAR_WINDOWS = ("1w", "1mo")
MAX_PERIODS = 600
_DAYS = {"1d": 1, "1w": 7}


def boundary(calendar: Calendar, window: str, minute: int, shift: int = 0) -> int:
    """The start of the day, week or month that holds a minute, or of one `shift` after that."""
    try:
        day = calendar.date_of(minute)
        if window == "1mo":
            year, month = divmod(12 * day.year + day.month - 1 + shift, 12)
            return calendar.midnight_of(date(year, month + 1, 1))
        since_start = day.weekday() % _DAYS[window]
        return calendar.midnight_of(day + timedelta(days=shift * _DAYS[window] - since_start))
    except (OverflowError, ValueError):
        raise UsageError("the range reaches beyond the calendar") from None


def boundaries_of(calendar: Calendar, window: str, start: int, end: int) -> list[int]:
    """The start of each period that reaches into [start, end), and then the end of the last."""
    found = [boundary(calendar, window, start)]
    while found[-1] < end:
        if len(found) > MAX_PERIODS:
            raise UsageError(f"a series has at most {MAX_PERIODS} weeks or months")
        found.append(boundary(calendar, window, start, len(found)))
    return found


def whole_months(calendar: Calendar, start: int, end: int) -> int:
    """How many calendar months a range is. 0 unless it begins and ends with one."""
    if any(boundary(calendar, "1mo", minute) != minute for minute in (start, end)):
        return 0
    first = calendar.date_of(start)
    last = calendar.date_of(end)
    return 12 * (last.year - first.year) + last.month - first.month
