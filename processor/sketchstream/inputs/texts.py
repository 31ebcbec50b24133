"""Pieces of records on their way out of their wrappers."""

from typing import NamedTuple

import numpy as np

from sketchstream.inputs.batches import Records
from sketchstream_core.arrays import I64, U32, Bool
from sketchstream_core.text_column import TextColumn

NO_TIME = -1


class Texts(NamedTuple):
    """Texts, each with the record that it came from and what its wrappers said of it."""

    records: Records
    spans: TextColumn
    #: The index of each one's record.
    owners: U32
    #: Where its outermost wrapper starts in the records' buffer. None if it lies there itself.
    places: I64 | None = None
    #: The time that the innermost wrapper gave it, or `NO_TIME`.
    times_ms: I64 | None = None
    #: The names of the wrappers that were taken off, outermost first.
    wrappers: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return self.spans.size

    @property
    def starts_in_records(self) -> I64:
        return self.spans.starts if self.places is None else self.places

    def take(self, rows: I64 | Bool) -> "Texts":
        indexes = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows.astype(np.int64)
        return self.cut(self.spans.take(indexes), indexes)

    def divide(self, chosen: Bool) -> tuple["Texts", "Texts"]:
        """The chosen texts, and the others."""
        if chosen.all():
            return self, self.take(np.empty(0, np.int64))
        return self.take(chosen), self.take(~chosen)

    def cut(self, parts: TextColumn, origins: I64 | U32) -> "Texts":
        """Parts of these texts in the same buffer, given the text that each lies in."""
        return self._replace(
            spans=parts,
            owners=self.owners.take(origins),
            places=None if self.places is None else self.places.take(origins),
            times_ms=None if self.times_ms is None else self.times_ms.take(origins),
        )

    def rewritten(self, spans: TextColumn) -> "Texts":
        return self._replace(spans=spans, places=self.starts_in_records)

    def unwrapped(self, wrapper: str, spans: TextColumn, times_ms: I64 | None = None) -> "Texts":
        """What each text held, with the time that it gave to that."""
        if times_ms is None:
            times_ms = self.times_ms
        elif self.times_ms is not None:
            times_ms = np.where(times_ms == NO_TIME, self.times_ms, times_ms)
        return self.rewritten(spans)._replace(times_ms=times_ms, wrappers=(*self.wrappers, wrapper))
