"""Units of time, and the test that a wait is over."""

SECOND_MS = 1000
MINUTE_MS = 60 * SECOND_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS


def has_elapsed(wait_ms: float, since_ms: int, now_ms: int) -> bool:
    """Also true if the clock went back, which would otherwise prolong the wait by as much."""
    return not 0 <= now_ms - since_ms < wait_ms
