"""Turns the reports of a stream's sources into its event time, by which windows close."""

import msgspec

from sketchstream.runtime.repartition import Progress
from sketchstream.streams.contract import NEVER, EventTime


class SavedClock(msgspec.Struct, array_like=True):
    """The part of a stream's event time that a checkpoint keeps."""

    stream_time_ms: int = NEVER
    watermark_ms: int = NEVER
    #: The event time that each source has passed.
    reached_ms: dict[int, int] = {}


class WatermarkTracker:
    """One stream's event time, as one shard has heard of it."""

    def __init__(self, saved: SavedClock) -> None:
        self.saved = saved
        self._sources = 0
        self._stream_time_at_last_report: dict[int, int] = {}
        self._caught_up_at: dict[int, int] = {}
        self._last_event_at: int | None = None
        self.time = EventTime(saved.stream_time_ms, saved.watermark_ms)

    def report(self, *reports: Progress) -> None:
        saved = self.saved
        if reports[0].sources != self._sources:
            self._renumber(reports[0].sources)
        for progress in reports:
            self._note(progress)
        if len(saved.reached_ms) >= self._sources:
            saved.watermark_ms = max(saved.watermark_ms, min(saved.reached_ms.values()))
        idle_ms = 0
        if len(self._caught_up_at) >= self._sources:
            idle_ms = max(0, min(self._caught_up_at.values()) - (self._last_event_at or 0))
        self.time = EventTime(saved.stream_time_ms, saved.watermark_ms, idle_ms)

    def _note(self, progress: Progress) -> None:
        saved = self.saved
        source = progress.source
        saved.stream_time_ms = max(saved.stream_time_ms, progress.stream_time_ms)
        reached_ms = max(saved.reached_ms.get(source, NEVER), progress.stream_time_ms)
        if progress.caught_up:
            # Zero lag vouches only for what was written before the source last looked. Events
            # that others brought since its previous report may have siblings it has yet to see.
            reached_ms = max(reached_ms, self._stream_time_at_last_report.get(source, NEVER))
            self._caught_up_at[source] = progress.sent_ms
        else:
            self._caught_up_at.pop(source, None)
        saved.reached_ms[source] = reached_ms
        self._stream_time_at_last_report[source] = saved.stream_time_ms
        if progress.stream_time_ms != NEVER or self._last_event_at is None:
            self._last_event_at = max(self._last_event_at or 0, progress.sent_ms)

    def _renumber(self, sources: int) -> None:
        """Partitions or topics have come or gone, so every source must report anew."""
        just_loaded = not self._sources
        if not (just_loaded and len(self.saved.reached_ms) <= sources):
            self.saved.reached_ms.clear()
        self._caught_up_at.clear()
        self._stream_time_at_last_report.clear()
        self._sources = sources
