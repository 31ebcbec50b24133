"""What a stream reads from its rows, and the checks that every kind of event shares."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from sketchstream.config import Config
from sketchstream.config.metrics import BreakdownConfig
from sketchstream.config.presets import ProducerConfig
from sketchstream.inputs.batches import EventBatch
from sketchstream.inputs.cells import DAY, SplitRows, Wanted, own_slot
from sketchstream.inputs.layout import Layout
from sketchstream.inputs.lines import LineRecogniser
from sketchstream.inputs.names import DATE, DERIVED_NAMES, FLOW_TUPLE, TIME
from sketchstream.inputs.presets import Plan, Presets, names_by_role
from sketchstream.inputs.scan.keys import column_key, keys_of
from sketchstream.inputs.texts import NO_TIME, Texts
from sketchstream.inputs.times import parse_times
from sketchstream_core.arrays import I64, Bool
from sketchstream_core.text_column import TextColumn

#: The slot for the time that a wrapper states.
OUTER_TIME = " outer time"


class Schema(ABC):
    """The fields that one stream reads, and how rows that have them become its batch."""

    #: The usual names of the roles of this kind of stream.
    usual_names: Mapping[str, tuple[str, ...]]
    #: The flag that chooses a column.
    field_flag = "--field"

    def __init__(self, config: Config, stream: str) -> None:
        self.stream = stream
        self.settings = config.streams[stream]
        self.limits = config.limits
        self.presets = Presets(config, stream)
        self.lines = LineRecogniser(self.presets, self.settings.kind)
        metrics = list(config.metrics_of(stream).values())
        #: The fields that metrics read, and so the columns of the batch.
        self.fields = tuple(dict.fromkeys(name for each in metrics for name in each.fields))
        #: Those of them that are no role, and so are read under their own name.
        self.written_fields = set(self.fields) - {"item", "viewer", *FLOW_TUPLE, *DERIVED_NAMES}
        metrics = [each for each in metrics if not isinstance(each, BreakdownConfig)]
        #: A bad value in any other field costs an event only its place in a breakdown.
        self.checked_fields = {name for each in metrics for name in each.fields}
        #: An event is of use if it has every field of any one of these.
        self.needs = [tuple(each.required_fields) for each in metrics]
        self._wanted = functools.lru_cache(maxsize=128)(self._make_wanted)
        self.plan_of = functools.lru_cache(maxsize=128)(self._plan_of)

    @abstractmethod
    def slots(self) -> tuple[str, ...]:
        """The roles and fields to split from each row."""

    @abstractmethod
    def batch(self, cells: SplitRows, rows: Texts, producer: ProducerConfig) -> EventBatch:
        """Filter the rows, and make a batch of those that are kept."""

    def roles(self) -> tuple[str, ...]:
        """The slots that are worth showing to the user."""
        return self.slots()

    def advice(self, cells: SplitRows) -> str | None:
        """A setting that would suit a sample of rows."""
        return None

    def _names(self, producer: ProducerConfig) -> dict[str, tuple[str, ...]]:
        return names_by_role(self.usual_names, producer)

    def _preset_fields(self, producer: ProducerConfig) -> list[str]:
        """The fields, other than roles, that a preset tests."""
        return [*producer.only, *producer.skip]

    def _plan_of(self, layout: Layout) -> Plan:
        """The plan that a layout alone calls for. Each row of JSON or pairs has its own."""
        if layout.syntax != "table":
            return Plan()
        keys = set(map(column_key, layout.columns))
        return self.presets.plan(lambda name: not keys.isdisjoint(keys_of(name)), layout.columns)

    def packed_fields(self, layout: Layout, plan: Plan) -> tuple[str, ...]:
        """The fields to look into if they hold JSON as a string, or a list of keys and values."""
        if layout.syntax != "json":
            return ()
        paths = [*self.fields, *(name for _, name in layout.fields)]
        outer = [path.partition(".")[0] for path in paths if "." in path]
        return tuple(dict.fromkeys([*self.presets.producer(plan).expand, *outer]))

    def wanted(self, layout: Layout, plan: Plan | None = None) -> Wanted:
        return self._wanted(layout, plan or self.plan_of(layout))

    def _make_wanted(self, layout: Layout, plan: Plan) -> Wanted:
        producer = self.presets.producer(plan)
        chosen = dict(layout.fields)
        tested = [*self._preset_fields(producer), *self.packed_fields(layout, plan)]
        extra: dict[str, tuple[str, ...]] = {}
        if wrapper := self.presets.wrappers.get(plan.wrapper):
            tested += [plan.inner, *wrapper.skip]
            extra[OUTER_TIME] = wrapper.time
        extra.update({own_slot(name): (name,) for name in tested})
        if layout.syntax in ("table", "pairs") or DATE in producer.fields:
            extra[DAY] = (chosen[DATE],) if DATE in chosen else producer.fields.get(DATE, (DATE,))
        marks = self.presets.marks if layout.syntax in ("json", "pairs") else ()
        return Wanted([*self.slots(), *extra], self._names(producer) | extra, chosen, marks)

    def split(self, layout: Layout, spans: TextColumn, plan: Plan | None = None) -> SplitRows:
        return SplitRows(spans, layout, self.wanted(layout, plan), self.limits)

    def _stated_times(self, cells: SplitRows, excused: Bool | None = None) -> tuple[I64, Bool]:
        """The rows' times, and which rows state one. An unreadable time rejects its row, unless
        that is `excused`."""
        stated = cells.of(TIME) != 0
        layout = cells.layout
        text = cells.time_text()
        wanted = stated & cells.filter.kept
        times_ms, reasons = parse_times(text, wanted, layout.time_format, layout.time_zone)
        if reasons:
            unread = np.zeros(text.size, np.bool_)
            unread[list(reasons)] = True
            if excused is not None:
                stated &= ~unread
                unread &= ~excused
            cells.filter.reject(unread, reasons.__getitem__)
        return times_ms, stated

    def _settle_times(self, cells: SplitRows, times_ms: I64, stated: Bool, rows: Texts) -> I64:
        """Give its wrapper's or its record's time to a row that states none, and reject what would
        move a clock."""
        records = rows.records
        written_ms = np.where(records.times_ms > 0, records.times_ms, records.arrival_ms)
        if not stated.all():
            implied_ms = written_ms.take(rows.owners)
            if rows.times_ms is not None:
                implied_ms = np.where(rows.times_ms == NO_TIME, implied_ms, rows.times_ms)
            times_ms = np.where(stated, times_ms, implied_ms)
        ahead_ms = int(self.settings.max_future)
        latest_ms = np.minimum(written_ms, records.arrival_ms) + ahead_ms
        if len(times_ms) and (times_ms.max() > latest_ms.min() or times_ms.min() < 0):
            cells.filter.reject(times_ms < 0, "the time is before 1970")
            cells.filter.reject(
                times_ms > latest_ms.take(rows.owners),
                f"the time is in the future: more than {ahead_ms / 60_000:g} minutes after the "
                "record was written or arrived (max_future)",
            )
        return times_ms

    def _require(self, cells: SplitRows, present: Mapping[str, Bool]) -> None:
        """Reject the rows that no metric can count. A field that is not listed is always there."""
        needs = [[field for field in need if field in present] for need in self.needs]
        if not needs or not all(needs):
            return
        whole = (functools.reduce(np.logical_and, map(present.__getitem__, each)) for each in needs)
        useless = ~functools.reduce(np.logical_or, whole)
        for field in needs[0] if useless.any() else ():
            cells.filter.reject(useless & ~present[field], self._lacking(cells, field))

    def _lacking(self, cells: SplitRows, field: str) -> str:
        return lacking(cells.wanted, field)


def lacking(wanted: Wanted, field: str) -> str:
    """The reason for rejecting a row that has no usable value for a field."""
    if field in wanted.chosen:
        return f"the column {wanted.names[field][0]!r} is missing, empty or not a plain value"
    return (
        f"{field} is missing, empty or not a plain value; "
        f"if it has another name, give that with --field {field}=NAME (fields)"
    )
