"""Whether the request in hand takes an answer from a copy, while a shard's owner is missing."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Staleness:
    """How far behind the copies were that one request read. None while it has read none."""

    as_of_ms: int | None = None

    def note(self, as_of_ms: int) -> None:
        self.as_of_ms = as_of_ms if self.as_of_ms is None else min(as_of_ms, self.as_of_ms)


TOLERATED: ContextVar[Staleness | None] = ContextVar("tolerated_staleness", default=None)


@contextlib.contextmanager
def tolerating_staleness() -> Iterator[Staleness]:
    staleness = Staleness()
    token = TOLERATED.set(staleness)
    try:
        yield staleness
    finally:
        TOLERATED.reset(token)
