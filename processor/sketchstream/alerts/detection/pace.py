"""How often a stream is evaluated. A busy one changes the same keys again and again, and its rows
cost a third less if they are counted and evaluated each second than if at every tick."""

#: So many rows in one round make a stream busy, and its next round wait this long.
BUSY_ROWS = 20_000
REST_MS = 1000


class Pace:
    """When a stream's next round of evaluation is due."""

    def __init__(self) -> None:
        self._rows = self._rests_until_ms = 0

    def add(self, rows: int) -> None:
        self._rows += rows

    def end_round(self, now_ms: int) -> None:
        self._rests_until_ms = now_ms + REST_MS if self._rows >= BUSY_ROWS else 0
        self._rows = 0

    def is_due(self, now_ms: int) -> bool:
        return not 0 < self._rests_until_ms - now_ms <= REST_MS
