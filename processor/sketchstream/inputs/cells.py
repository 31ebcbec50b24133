"""Lines of one layout, split into the fields that a stream wants."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from sketchstream.config.streams import LimitsConfig
from sketchstream.inputs.layout import Layout
from sketchstream.inputs.names import DATE, TIME
from sketchstream.inputs.scan import rows as cell
from sketchstream.inputs.scan.access_rows import access_rows
from sketchstream.inputs.scan.json_rows import json_faults, json_rows
from sketchstream.inputs.scan.keys import column_key, key_table, keys_of
from sketchstream.inputs.scan.rows import Rows
from sketchstream.inputs.scan.table_rows import Dialect, table_rows
from sketchstream.inputs.scan.texts import replaced, text_column
from sketchstream.inputs.screen import Screen
from sketchstream_core.arrays import U64, Bool
from sketchstream_core.text_column import TextColumn

_DAY_SLOT = " day"


class Wanted:
    """The fields that are read, each with the names that it may have."""

    def __init__(
        self,
        fields: Sequence[str],
        usual: Mapping[str, tuple[str, ...]],
        chosen: Mapping[str, str],
    ) -> None:
        self.names = {
            field: (chosen[field],) if field in chosen else usual.get(field, (field,))
            for field in fields
        }
        self.chosen = frozenset(chosen)
        self.slots = {field: slot for slot, field in enumerate(self.names)}
        self.table = key_table(list(self.names.values()))
        self._usual, self._chosen = usual, chosen

    @functools.cached_property
    def _keys(self) -> dict[str, set[int]]:
        return {field: set().union(*map(keys_of, names)) for field, names in self.names.items()}

    def found_in(self, columns: Sequence[str]) -> set[str]:
        """The fields that a table with these columns has."""
        keys = set(map(column_key, columns))
        return {field for field, wanted in self._keys.items() if wanted & keys}

    @functools.cached_property
    def with_day(self) -> "Wanted":
        day = self._chosen.get(DATE, DATE)
        return Wanted([*self.names, _DAY_SLOT], {**self._usual, _DAY_SLOT: (day,)}, self._chosen)


class Cells:
    """Split rows, of which those that are malformed are already rejected on `screen`."""

    def __init__(
        self, spans: TextColumn, layout: Layout, wanted: Wanted, limits: LimitsConfig
    ) -> None:
        self.wanted = wanted.with_day if layout.syntax == "table" else wanted
        self.layout = layout
        self.data = spans.data
        self._spans, self._limits = spans, limits
        self.rows = self._split(spans)
        self.screen = Screen(self.rows.size)
        if self.rows.faults.any():
            self._screen_faults()
        self.screen.reject(self.rows.ends - self.rows.starts > limits.record_size, too_long(limits))

    def _split(self, spans: TextColumn) -> Rows:
        if self.layout.syntax == "json":
            return json_rows(spans, self.wanted.table, self._limits.nesting)
        if self.layout.syntax == "access":
            return access_rows(spans, self.wanted.table)
        return table_rows(spans, self.wanted.table, _dialect(self.layout))

    def _screen_faults(self) -> None:
        self.screen.skip(self.rows.faults == cell.HEADER, "repeated header")
        reasons = {
            **json_faults(self._limits.nesting),
            cell.NOT_A_LOG_LINE: "not an access log line: it lacks a [time] or a whole request",
            cell.TOO_MANY_CELLS: f"more cells than the {len(self.layout.columns)} columns; "
            f"a value that holds {self.layout.delimiter!r} needs quotes",
        }
        for fault, reason in reasons.items():
            self.screen.reject(self.rows.faults == fault, reason)

    def of(self, field: str) -> U64:
        """The field's packed cells."""
        return self.rows.slot(self.wanted.slots[field])

    def named(self, field: str, names: Sequence[str]) -> Bool:
        """The rows whose value for a field came under one of these names."""
        own, by_rank = self.wanted.names[field], np.zeros(256, np.bool_)
        by_rank[: len(own)] = [name in names for name in own]
        return by_rank.take(cell.ranks_of(self.of(field)))

    def having(self, wanted: Wanted) -> Bool:
        """The rows that have all of some other fields. This splits them again."""
        again = Cells(self._spans, self.layout, wanted, self._limits)
        return np.asarray(np.all([again.of(field) != 0 for field in wanted.slots], axis=0))

    def text(self, field: str) -> TextColumn:
        """A field's values. This rejects the rows where one is too long or is not UTF-8."""
        column, invalid = text_column(self.data, self.rows, self.wanted.slots[field])
        limit = int(self._limits.field_size)
        self.screen.reject(
            invalid, f"{field} is not UTF-8: name its code page with --encoding (encoding)"
        )
        self.screen.reject(
            column.ends - column.starts > limit,
            f"{field} is longer than {limit:,} bytes (limits.field_size)",
        )
        return column

    def time_text(self) -> TextColumn:
        """Each row's time. A table's time of day is joined to its date."""
        times = self.text(TIME)
        if self.layout.syntax != "table" or not (self.of(_DAY_SLOT).any() and times.present.any()):
            return times
        marks = [times.data.take(times.starts + at, mode="clip") == ord(":") for at in (1, 2)]
        clocks = np.flatnonzero((marks[0] | marks[1]) & times.present)
        days = text_column(self.data, self.rows, self.wanted.slots[_DAY_SLOT])[0]
        pairs = zip(days.take(clocks).values(), times.take(clocks).values(), strict=True)
        return replaced(times.packed(), clocks, TextColumn.of(map(b" ".join, pairs)))

    def line(self, row: int) -> bytes:
        return self.data[self.rows.starts[row] : self.rows.ends[row]].tobytes()


@functools.lru_cache(maxsize=64)
def _dialect(layout: Layout) -> Dialect:
    return Dialect(
        columns=np.array([column_key(name) for name in layout.columns], np.uint64),
        header=np.frombuffer(layout.header.encode(), np.uint8).copy(),
        delimiter=ord(layout.delimiter),
        quotes=layout.quotes,
        log_marks=layout.log_marks,
        # No value holds a tab, so cells beyond the header are only columns without a name.
        strict=bool(layout.header) and layout.delimiter != "\t" and not layout.log_marks,
    )


def too_long(limits: LimitsConfig) -> str:
    return f"longer than {limits.record_size:,} bytes (limits.record_size)"
