"""Following files and folders as they grow, rotate and are truncated."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from sketchstream.inputs.files.chunk import Chunk, UnusableFileError
from sketchstream.inputs.files.paths import files_under
from sketchstream.inputs.files.reading import (
    FileReader,
    checked,
    passed_over,
    shorter_copy,
    stamp_of,
    visit_file,
)
from sketchstream.inputs.files.source import BLOCK_BYTES, open_descriptor
from sketchstream.inputs.files.visit import Visit
from sketchstream.inputs.layout import Layout

#: An archive or a page is read once it has not changed for this long.
SETTLE_S = 1.0
#: A file that was rotated away is read until it has not grown for this long.
LINGER_S = 30.0
#: The files that changed last stay open, so that they can be read after they are moved or deleted.
_OPEN_FILES = 128


@dataclass(eq=False)
class _Watched:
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
    """Each change to a file is a new reading of it, resumed from its position."""

    def __init__(
        self, reader: FileReader, paths: Sequence[str], clock: Callable[[], float] = time.time
    ) -> None:
        self._reading, self._paths, self._clock = reader.reading, paths, clock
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
        listed, before_s = {}, time.thread_time()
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
                yield from self._visit(file, descriptor, growing)
        except UnusableFileError as error:
            if not file.unusable:
                file.unusable = True
                yield passed_over(self._reading, error)

    def _visit(self, file: _Watched, descriptor: int, growing: bool) -> Iterator[Chunk]:
        status, before = os.fstat(descriptor), file.stamp
        file.stamp, file.changed_s, file.awaited = stamp_of(status), self._clock(), None
        if file.unusable and before and BLOCK_BYTES < before[0] <= status.st_size:
            return
        visit = visit_file(self._reading, file.path, descriptor)
        appendable = visit.kind == "lines" and visit.source.plain
        settled = not 0 <= self._clock() - status.st_mtime < SETTLE_S
        # Either may be a copy that is still being written.
        early = not (appendable or settled)
        partial = not early and not self._resume(file, visit)
        if early or (partial and not settled):
            file.stamp = None
        elif partial:
            yield shorter_copy(self._reading, file.path, 0)
        elif file.awaited is None:
            visit.former_layout = file.layout
            for chunk in checked(visit, growing and appendable):
                file.layout = visit.position.layout if visit.position else file.layout
                self._hold(file, visit.position.key if visit.position else None)
                reached = min(visit.source.disk_bytes, status.st_size)
                chunk.bytes_read, file.counted = max(reached - file.counted, 0), reached
                yield chunk

    def _resume(self, file: _Watched, visit: Visit) -> bool:
        """Find the file's position, if it has one. False for the start of a file that was read."""
        candidates = visit.candidates()
        if file.key is not None:
            if any(visit.resume(each) for each in candidates if each.key == file.key):
                return True
            # It has been truncated or overwritten.
            candidates = [each for each in candidates if each.key != file.key]
            file.counted, file.original = 0, file.path in self._paths
            self._hold(file, None)
        free = [each for each in candidates if each.key not in self._held]
        if any(map(visit.resume, free)):
            return True
        # A copy waits until the file that it was made from is gone or truncated.
        for each in [] if file.original else candidates:
            if each.key in self._held and (visit.is_start_of(each) or visit.resume(each)):
                file.awaited = each.key
                return True
        return not any(map(visit.is_start_of, free))

    def _hold(self, file: _Watched, key: bytes | None) -> None:
        self._held.discard(file.key)
        self._held.add(key)
        file.key = key
