"""Work on a column of text that is done in Python, but only once for each value."""

from collections.abc import Callable

import numpy as np

from sketchstream_core.arrays import I64, Bool
from sketchstream_core.text_column import TextColumn
from sketchstream_core.windows.grouping import number_rows


class DistinctValues:
    """A column as its distinct values, and each row's place among them."""

    def __init__(self, column: TextColumn) -> None:
        if not column.present.any():
            self.places = np.zeros(column.size, np.uint32)
            self.values = [b""]
            return
        same_minute = np.zeros(column.size, np.int64)
        self.places, heads = number_rows(column.hashes()[0], same_minute, column)
        self.values = column.take(heads).values()

    def mapped(self, change: Callable[[bytes], bytes]) -> TextColumn:
        data, starts, ends = TextColumn.of(map(change, self.values))
        return TextColumn(data, starts.take(self.places), ends.take(self.places))

    def numbered(self, number: Callable[[bytes], int]) -> I64:
        return np.fromiter(map(number, self.values), np.int64).take(self.places)

    def meeting(self, test: Callable[[bytes], object]) -> Bool:
        """The rows whose value passes a test."""
        return np.fromiter(map(bool, map(test, self.values)), np.bool_).take(self.places)
