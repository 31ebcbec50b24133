"""Following files and folders as they grow, rotate and are truncated."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from sketchstream.inputs.binary.containers import ARCHIVES
from sketchstream.inputs.files.chunk import Chunk, UnusableFileError
from sketchstream.inputs.files.cursor import FileCursor
from sketchstream.inputs.files.paths import files_under
from sketchstream.inputs.files.reading import (
    FileReader,
    checked,
    open_cursor,
    passed_over,
    shorter_copy,
    stamp_of,
)
from sketchstream.inputs.files.source import BLOCK_BYTES, open_descriptor
from sketchstream.inputs.layout import Layout

#: An archive or a page is read once it has not changed for this long.
SETTLE_S = 1.0
#: A file that was rotated away is read until it has not grown for this long.
LINGER_S = 30.0
#: The files that changed last stay open, so that they can be read after they are moved or deleted.
_OPEN_FILES = 128


class FileState(Enum):
    """What a changed file turns out to be.

    BEING_WRITTEN ── unchanged for SETTLE_S ──────────────► any of the others
    WAITING_COPY ─── its original is gone or truncated ───► READABLE, from where that one stood
    READABLE ─────── truncated or overwritten ────────────► judged again, as a new file
    """

    #: It may be a copy that is not yet whole. The next poll looks again.
    BEING_WRITTEN = auto()
    #: Rotation copied it from a file that is still being read.
    WAITING_COPY = auto()
    #: It is the start of a file that was read before, and is passed over.
    SHORTER_COPY = auto()
    #: Its files have positions of their own.
    ARCHIVE = auto()
    READABLE = auto()


@dataclass(eq=False)
class _Watched:
    """What is known of one followed file."""

    path: str
    #: It was named itself, or was there at the start, so it is not a copy that rotation made.
    original: bool
    changed_s: float
    #: Its size and modification time when it was last dealt with.
    stamp: tuple[int, int] | None = None
    #: The key of its position; or, for a copy, of the position that it waits to take over.
    key: bytes | None = None
    awaited: bytes | None = None
    #: How much of it has been reported as read.
    counted: int = 0
    layout: Layout | None = None
    unusable: bool = False


class Follower:
    """A reader of files that change. Each change is read from the file's stored position."""

    def __init__(
        self, reader: FileReader, paths: Sequence[str], clock: Callable[[], float] = time.time
    ) -> None:
        self._reader = reader
        self._reading = reader.reading
        self._paths = paths
        self._clock = clock
        self._own = reader.own
        #: By device and inode, which a file keeps when it is renamed.
        self._watched: dict[tuple[int, int], _Watched] = {}
        #: The file that changed last comes last.
        self._descriptors: dict[_Watched, int] = {}
        #: The keys of the watched files.
        self._held: set[bytes | None] = set()
        self._started = False
        self._next_listing_s = 0.0

    def poll(self) -> Iterator[Chunk]:
        """All that is new, without waiting. A file that cannot be read gives a warning."""
        if time.monotonic() < self._next_listing_s:
            return
        listed = self._listed()
        for inode in [inode for inode in self._watched if inode not in listed]:
            yield from self._drain(inode)
        for inode, (path, status) in sorted(listed.items(), key=lambda each: each[1][1].st_mtime):
            original = not self._started or path in self._paths
            file = self._watched.setdefault(inode, _Watched(path, original, self._clock()))
            file.path = path
            released = file.awaited is not None and file.awaited not in self._held
            if released or file.stamp != stamp_of(status):
                yield from self._read(file, inode, growing=True)
        self._started = True

    def close(self) -> None:
        while self._descriptors:
            os.close(self._descriptors.popitem()[1])

    def _listed(self) -> dict[tuple[int, int], tuple[str, os.stat_result]]:
        listed = {}
        before_s = time.thread_time()
        for named in self._paths:
            for path in files_under(named, self._own) if Path(named).is_dir() else [named]:
                with contextlib.suppress(OSError):
                    status = Path(path).stat()
                    listed[status.st_dev, status.st_ino] = path, status
        # Listing a large folder may take a tenth of the time.
        if len(listed) > _OPEN_FILES:
            self._next_listing_s = time.monotonic() + 9 * (time.thread_time() - before_s)
        return listed

    def _drain(self, inode: tuple[int, int]) -> Iterator[Chunk]:
        """A file that has lost its name: its writer may go on for a while."""
        file = self._watched[inode]
        if file in self._descriptors:
            status = os.fstat(self._descriptors[file])
            if file.stamp != stamp_of(status):
                yield from self._read(file, inode, growing=True)
            # A deleted file may have a successor that goes on in the middle of its last line.
            if status.st_nlink:
                if self._clock() - file.changed_s < LINGER_S:
                    return
                yield from self._read(file, inode, growing=False)
            os.close(self._descriptors.pop(file))
        self._held.discard(self._watched.pop(inode).key)

    def _descriptor(self, file: _Watched, inode: tuple[int, int]) -> int | None:
        """None if the file has just been replaced, which the next poll will see."""
        descriptor = self._descriptors.pop(file, None)
        if descriptor is None:
            descriptor = open_descriptor(file.path)
            status = os.fstat(descriptor)
            if (status.st_dev, status.st_ino) != inode:
                os.close(descriptor)
                return None
        if len(self._descriptors) >= _OPEN_FILES:
            idle = min(self._descriptors, key=lambda each: each.path in self._paths)
            os.close(self._descriptors.pop(idle))
        self._descriptors[file] = descriptor
        return descriptor

    def _read(self, file: _Watched, inode: tuple[int, int], growing: bool) -> Iterator[Chunk]:
        try:
            if (descriptor := self._descriptor(file, inode)) is not None:
                yield from self._read_change(file, descriptor, growing)
        except UnusableFileError as error:
            if not file.unusable:
                file.unusable = True
                yield passed_over(self._reading, error)

    def _read_change(self, file: _Watched, descriptor: int, growing: bool) -> Iterator[Chunk]:
        status = os.fstat(descriptor)
        hopeless = file.unusable and _has_only_grown(file.stamp, status)
        file.stamp = stamp_of(status)
        file.changed_s = self._clock()
        file.awaited = None
        if hopeless:
            return
        cursor = open_cursor(self._reading, file.path, descriptor)
        settled = not 0 <= self._clock() - status.st_mtime < SETTLE_S
        match self._state(file, cursor, settled):
            case FileState.BEING_WRITTEN:
                file.stamp = None
            case FileState.SHORTER_COPY:
                yield shorter_copy(self._reading, file.path, 0)
            case FileState.WAITING_COPY:
                pass
            case FileState.ARCHIVE:
                yield from self._reader.read_from(cursor, claimed=set())
            case FileState.READABLE:
                yield from self._read_on(file, cursor, status.st_size, growing)

    def _state(self, file: _Watched, cursor: FileCursor, settled: bool) -> FileState:
        """For a `READABLE` file, this leaves the cursor where the reading goes on."""
        if not (cursor.is_appendable or settled):
            return FileState.BEING_WRITTEN
        if cursor.kind in ARCHIVES:
            return FileState.ARCHIVE
        positions = cursor.candidates()
        if file.key is not None:
            if any(cursor.resume(each) for each in positions if each.key == file.key):
                return FileState.READABLE
            positions = [each for each in positions if each.key != file.key]
            self._start_over(file)
        free = [each for each in positions if each.key not in self._held]
        if any(map(cursor.resume, free)):
            return FileState.READABLE
        held = [each for each in positions if each.key in self._held and not file.original]
        for position in held:
            if cursor.is_start_of(position) or cursor.resume(position):
                file.awaited = position.key
                return FileState.WAITING_COPY
        if any(map(cursor.is_start_of, free)):
            return FileState.SHORTER_COPY if settled else FileState.BEING_WRITTEN
        return FileState.READABLE

    def _start_over(self, file: _Watched) -> None:
        """The file has been truncated or overwritten, so its position is free for a copy."""
        file.counted = 0
        file.original = file.path in self._paths
        self._hold(file, None)

    def _read_on(
        self, file: _Watched, cursor: FileCursor, size: int, growing: bool
    ) -> Iterator[Chunk]:
        cursor.former_layout = file.layout
        for chunk in checked(cursor, growing and cursor.is_appendable):
            position = cursor.position
            file.layout = position.layout if position else file.layout
            self._hold(file, position.key if position else None)
            reached = min(cursor.source.disk_bytes, size)
            chunk.bytes_read = max(reached - file.counted, 0)
            file.counted = reached
            yield chunk

    def _hold(self, file: _Watched, key: bytes | None) -> None:
        self._held.discard(file.key)
        self._held.add(key)
        file.key = key


def _has_only_grown(before: tuple[int, int] | None, status: os.stat_result) -> bool:
    """Whether the first block, by which a file is judged, is presumably as it was."""
    return before is not None and BLOCK_BYTES < before[0] <= status.st_size
