"""Turns the reports of a stream's sources into its event time."""

import msgspec

from sketchstream.runtime.repartition import Progress
from sketchstream.streams.contract import NEVER, EventTime


class SavedClock(msgspec.Struct, array_like=True):
    stream_time_ms: int = NEVER
    watermark_ms: int = NEVER
    #: The event time that each source has passed.
    reached_ms: dict[int, int] = {}


class WatermarkTracker:
    def __init__(self, saved: SavedClock) -> None:
        self.saved = saved
        self._sources = 1
        self._high_at_last_report: dict[int, int] = {}
        self._caught_up_at: dict[int, int] = {}
        self._last_event_at: int | None = None
        self.time = EventTime(saved.stream_time_ms, saved.watermark_ms)

    def report(self, progress: Progress) -> None:
        saved, source = self.saved, progress.source
        self._sources = max(self._sources, progress.sources)
        saved.stream_time_ms = max(saved.stream_time_ms, progress.stream_time_ms)
        reached_ms = max(saved.reached_ms.get(source, NEVER), progress.stream_time_ms)
        if progress.caught_up:
            # Zero lag vouches only for what was written before the source last looked. Events
            # that others brought since its previous report may have siblings it has yet to see.
            reached_ms = max(reached_ms, self._high_at_last_report.get(source, NEVER))
            self._caught_up_at[source] = progress.sent_ms
        else:
            self._caught_up_at.pop(source, None)
        saved.reached_ms[source] = reached_ms
        self._high_at_last_report[source] = saved.stream_time_ms
        if len(saved.reached_ms) >= self._sources:
            saved.watermark_ms = max(saved.watermark_ms, min(saved.reached_ms.values()))
        if progress.stream_time_ms != NEVER or self._last_event_at is None:
            self._last_event_at = max(self._last_event_at or 0, progress.sent_ms)
        idle_ms = 0
        if len(self._caught_up_at) >= self._sources:
            idle_ms = max(0, min(self._caught_up_at.values()) - self._last_event_at)
        self.time = EventTime(saved.stream_time_ms, saved.watermark_ms, idle_ms)
