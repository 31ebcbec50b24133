"""A stream whose records need a setting, and that has never had a usable one, skips nothing.

Its reader reads on, since one stray record must not stop a stream, but it commits nothing. When a
usable record comes, it goes back and reads everything as usual.
"""

import enum
import logging
from collections.abc import Mapping, Sequence

from sketchstream.inputs.batches import Decoded
from sketchstream.runtime.kafka.reading.positions import AskShards
from sketchstream.streams.contract import NEVER
from sketchstream.streams.status import StreamStatus

log = logging.getLogger(__name__)


class Readability(enum.Enum):
    """What a reader knows of its streams' records."""

    NONE_YET = enum.auto()
    WAITING = enum.auto()
    USABLE = enum.auto()


class WaitIsOverError(Exception):
    """The reader must go back to its durable offsets."""


class FirstRecord:
    """Watches for the first usable record of one topic's streams, on any worker."""

    def __init__(self, streams: Mapping[str, StreamStatus], ask_shards: AskShards) -> None:
        self._streams = streams
        self._ask_shards = ask_shards
        self._standing = Readability.NONE_YET
        self._needs: str | None = None

    @property
    def is_awaited(self) -> bool:
        return self._standing is Readability.WAITING

    async def note(self, batches: Sequence[Decoded] = ()) -> None:
        """Raises `WaitIsOverError`."""
        if self._standing is Readability.USABLE:
            return
        needs = next((each.needs for each in batches if each.needs), self._needs)
        if any(len(each.batch.times_ms) for each in batches) or (needs and await self._has_come()):
            was_awaited = self.is_awaited
            self._standing = Readability.USABLE
            self._say(None)
            if was_awaited:
                raise WaitIsOverError
        elif needs:
            self._standing = Readability.WAITING
            self._say(needs)

    async def _has_come(self) -> bool:
        shards = await self._ask_shards()
        return any(each.stream_times_ms[name] != NEVER for each in shards for name in self._streams)

    def _say(self, needs: str | None) -> None:
        for name, status in self._streams.items():
            status.waiting_for = needs
            if needs and needs != self._needs:
                log.warning("%s waits, and skips nothing: it needs %s", name, needs)
        self._needs = needs
