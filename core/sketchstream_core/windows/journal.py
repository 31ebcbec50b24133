"""Keeps cells durable until every pane store that they were added to has written them.

A checkpoint then stores each change once, however many windows it counts in and however many
leaves it touches, and the pane stores are free to write when they have gathered enough.
"""

from collections.abc import Iterator, Sequence

import msgspec

from sketchstream_core.windows.caching_store import KeyValues
from sketchstream_core.windows.cells import Cells

_ENTRY_BYTES = 512 * 1024


class _Entry(msgspec.Struct, array_like=True):
    windows: Sequence[int]
    cells: bytes


class Journal:
    """A log of the cells that some pane store has yet to write.

    Entries are numbered in order. A pane store takes all that there are whenever it writes.
    """

    def __init__(self, store: KeyValues, name: bytes, windows: Sequence[int]) -> None:
        self._store = store
        self._prefix = name + b"/journal/"
        self._marks_key = name + b"/taken"
        #: For each window, the first entry that its pane store has not taken.
        self._marks = dict.fromkeys(windows, 0)
        if stored := store.get(self._marks_key):
            self._marks = msgspec.msgpack.decode(stored, type=dict[int, int])
        self._saved_marks = dict(self._marks)
        self._next = max(self._marks.values())
        self._saved: list[int] = []
        self._unsaved: dict[int, tuple[Cells, Sequence[int]]] = {}

    def replay(self) -> Iterator[tuple[Cells, list[int]]]:
        """The stored entries, each with the windows that still need it. Exhaust this first."""
        for key, value in self._store.scan(self._prefix):
            number = int.from_bytes(key[len(self._prefix) :])
            entry = msgspec.msgpack.decode(value, type=_Entry)
            self._saved.append(number)
            self._next = max(self._next, number + 1)
            needed = [window for window in entry.windows if self._marks[window] <= number]
            yield Cells.from_bytes(entry.cells), needed

    def append(self, cells: Cells, windows: Sequence[int]) -> None:
        for piece in cells.pieces(_ENTRY_BYTES):
            self._unsaved[self._next] = piece, windows
            self._next += 1

    def mark_taken(self, window: int) -> None:
        """Its pane store has begun to write all so far, and will end before `save` is called."""
        self._marks[window] = self._next
        oldest = min(self._marks.values())
        self._unsaved = {at: entry for at, entry in self._unsaved.items() if at >= oldest}

    def save(self) -> None:
        oldest = min(self._marks.values())
        while self._saved and self._saved[0] < oldest:
            self._store.delete(self._prefix + self._saved.pop(0).to_bytes(8))
        for number, (cells, windows) in self._unsaved.items():
            value = msgspec.msgpack.encode(_Entry(windows, cells.to_bytes()))
            self._store.put(self._prefix + number.to_bytes(8), value)
            self._saved.append(number)
        self._unsaved = {}
        if self._marks != self._saved_marks:
            self._store.put(self._marks_key, msgspec.msgpack.encode(self._marks))
            self._saved_marks = dict(self._marks)
