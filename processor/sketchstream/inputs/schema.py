"""What a stream reads from its rows, and the checks that every kind of event shares."""

import functools
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping

import numpy as np

from sketchstream.config import Config
from sketchstream.inputs.batches import Decoded, EventBatch, Records
from sketchstream.inputs.cells import Cells, Wanted
from sketchstream.inputs.layout import Layout
from sketchstream.inputs.names import TIME
from sketchstream.inputs.times import parse_times
from sketchstream_core.arrays import I64, U32, Bool
from sketchstream_core.text_column import TextColumn


class Schema(ABC):
    #: The usual names of the roles of this kind of stream.
    usual_names: Mapping[str, tuple[str, ...]]
    #: The flag that chooses a column.
    field_flag = "--field"

    def __init__(self, config: Config, stream: str) -> None:
        self.stream = stream
        self.settings = config.streams[stream]
        self.limits = config.limits
        metrics = config.metrics_of(stream).values()
        #: The fields that metrics read.
        self.fields = tuple(dict.fromkeys(name for each in metrics for name in each.fields))
        #: An event is of use if it has every field of any one of these.
        self.needs = [tuple(each.required_fields) for each in metrics]
        self._wanted = functools.lru_cache(maxsize=16)(self._make_wanted)

    @abstractmethod
    def _slots(self) -> tuple[str, ...]:
        """The fields to split from each row."""

    @abstractmethod
    def _batch(self, cells: Cells, records: Records, owners: U32) -> EventBatch:
        """Screen the rows, each from record `owners[row]`, and make a batch of those kept."""

    def wanted(self, layout: Layout) -> Wanted:
        return self._wanted(layout.fields)

    def _make_wanted(self, chosen: tuple[tuple[str, str], ...]) -> Wanted:
        return Wanted(self._slots(), self.usual_names, dict(chosen))

    def split(self, layout: Layout, spans: TextColumn) -> Cells:
        return Cells(spans, layout, self.wanted(layout), self.limits)

    def decode(self, layout: Layout, records: Records, spans: TextColumn, owners: U32) -> Decoded:
        """Read spans of the records' buffer, each a part of record `owners[span]`."""
        cells = self.split(layout, spans)
        rows, screen = cells.rows, cells.screen
        owners = owners.take(rows.spans)
        batch = self._batch(cells, records, owners)
        rejections = screen.rejections(self.stream, records, owners, rows.starts, rows.ends)
        if not records.from_file:
            with_rows = np.count_nonzero(rows.spans[1:] != rows.spans[:-1]) + (rows.size > 0)
            screen.skipped += Counter({"record without events": spans.size - int(with_rows)})
        return Decoded(batch, rejections, screen.skipped)

    def _stated_times(self, cells: Cells) -> tuple[I64, Bool]:
        """The rows' times, and which rows state one. An unreadable time rejects its row."""
        stated, layout = cells.of(TIME) != 0, cells.layout
        text = cells.time_text()
        wanted = stated & cells.screen.kept
        times_ms, reasons = parse_times(text, wanted, layout.time_format, layout.time_zone)
        if reasons:
            unread = np.zeros(text.size, np.bool_)
            unread[list(reasons)] = True
            cells.screen.reject(unread, reasons.__getitem__)
        return times_ms, stated

    def _settle_times(
        self, cells: Cells, times_ms: I64, stated: Bool, records: Records, owners: U32
    ) -> I64:
        """Give the record's time to rows that state none, and reject what would move a clock."""
        written_ms = np.where(records.times_ms > 0, records.times_ms, records.arrival_ms)
        if not stated.all():
            times_ms = np.where(stated, times_ms, written_ms.take(owners))
        ahead_ms = int(self.settings.max_future)
        latest_ms = np.minimum(written_ms, records.arrival_ms) + ahead_ms
        if len(times_ms) and (times_ms.max() > latest_ms.min() or times_ms.min() < 0):
            cells.screen.reject(times_ms < 0, "the time is before 1970")
            cells.screen.reject(
                times_ms > latest_ms.take(owners),
                f"the time is in the future: more than {ahead_ms / 60_000:g} minutes after the "
                "record was written or arrived (max_future)",
            )
        return times_ms

    def _require(self, cells: Cells, present: Mapping[str, Bool]) -> None:
        """Reject the rows that no metric can count. A field that is not listed is always there."""
        needs = [[field for field in need if field in present] for need in self.needs]
        if not needs or not all(needs):
            return
        whole = (functools.reduce(np.logical_and, map(present.__getitem__, each)) for each in needs)
        useless = ~functools.reduce(np.logical_or, whole)
        for field in needs[0] if useless.any() else ():
            cells.screen.reject(useless & ~present[field], self._lacking(cells, field))

    def _lacking(self, cells: Cells, field: str) -> str:
        return lacking(cells.wanted, field)


def lacking(wanted: Wanted, field: str) -> str:
    """The reason for rejecting a row that has no usable value for a field."""
    if field in wanted.chosen:
        return f"the column {wanted.names[field][0]!r} is missing, empty or not a plain value"
    return (
        f"{field} is missing, empty or not a plain value; "
        f"if it has another name, give that with --field {field}=NAME (fields)"
    )
