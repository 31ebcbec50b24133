"""Following files and folders as they grow, rotate and are truncated."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from sketchstream.inputs.files.chunk import Chunk, UnusableFileError
from sketchstream.inputs.files.paths import files_under
from sketchstream.inputs.files.positions import Position
from sketchstream.inputs.files.reading import (
    FileReader,
    checked,
    passed_over,
    shorter_copy,
    visit_file,
)
from sketchstream.inputs.files.visit import Visit

#: An archive or a page is read once it has not changed for this long.
SETTLE_S = 1.0
#: A file that was rotated away is read until it has not grown for this long.
LINGER_S = 30.0
#: The files that changed last stay open, so that they can be read after they are moved or deleted.
_OPEN_FILES = 128


@dataclass
class _Watched:
    path: str
    #: It was named itself, or was there at the start, so it is not the copy that rotation makes.
    original: bool
    changed_s: float
    descriptor: int | None = None
    #: Its size and modification time when it was last read.
    stamp: tuple[int, int] | None = None
    key: bytes | None = None
    #: How much of it has been reported as read.
    counted: int = 0
    unusable: str | None = None

    def close(self) -> None:
        if self.descriptor is not None:
            os.close(self.descriptor)
            self.descriptor = None


class Follower:
    def __init__(
        self, reader: FileReader, paths: Sequence[str], clock: Callable[[], float] = time.time
    ) -> None:
        self._reading, self._paths, self._clock = reader.reading, paths, clock
        #: By device and inode, which a file keeps when it is renamed.
        self._watched: dict[tuple[int, int], _Watched] = {}
        self._started = False

    def poll(self) -> Iterator[Chunk]:
        """All that is new, without waiting. A file that cannot be read gives a warning."""
        listed = self._listed()
        for inode in [inode for inode in self._watched if inode not in listed]:
            yield from self._drain(inode)
        for inode, (path, status) in sorted(listed.items(), key=lambda each: each[1][1].st_mtime):
            original = not self._started or path in self._paths
            file = self._watched.setdefault(inode, _Watched(path, original, self._clock()))
            file.path = path
            if file.stamp != (status.st_size, status.st_mtime_ns) and self._open(file, inode):
                yield from self._read(file, growing=True)
        self._started = True

    def close(self) -> None:
        for file in self._watched.values():
            file.close()

    def _listed(self) -> dict[tuple[int, int], tuple[str, os.stat_result]]:
        listed = {}
        for named in self._paths:
            for path in files_under(named) if Path(named).is_dir() else [named]:
                with contextlib.suppress(OSError):
                    status = Path(path).stat()
                    listed[status.st_dev, status.st_ino] = path, status
        return listed

    def _open(self, file: _Watched, inode: tuple[int, int]) -> bool:
        """False if the file has just been replaced, which the next poll will see."""
        if file.descriptor is not None:
            return True
        held = [each for each in self._watched.values() if each.descriptor is not None]
        if len(held) >= _OPEN_FILES:
            min(held, key=lambda each: (each.path in self._paths, each.changed_s)).close()
        # `_read` tries again, and reports why a file cannot be opened.
        with contextlib.suppress(OSError):
            file.descriptor = os.open(file.path, os.O_RDONLY)
            status = os.fstat(file.descriptor)
            if (status.st_dev, status.st_ino) != inode:
                file.close()
                return False
        return True

    def _drain(self, inode: tuple[int, int]) -> Iterator[Chunk]:
        """A file that has lost its name: its writer may go on for a while."""
        file = self._watched[inode]
        if file.descriptor is not None:
            status = os.fstat(file.descriptor)
            if file.stamp != (status.st_size, status.st_mtime_ns):
                yield from self._read(file, growing=True)
            if status.st_nlink and self._clock() - file.changed_s < LINGER_S:
                return
            # A deleted file may have a successor that goes on in the middle of its last line.
            if status.st_nlink:
                yield from self._read(file, growing=False)
        self._watched.pop(inode).close()

    def _read(self, file: _Watched, growing: bool) -> Iterator[Chunk]:
        try:
            if file.descriptor is None:
                file.descriptor = _opened(file.path)
            status = os.fstat(file.descriptor)
            file.changed_s = self._clock()
            visit = visit_file(self._reading, file.path, file.descriptor)
            appendable = visit.kind == "lines" and visit.source.plain
            settled = not 0 <= self._clock() - status.st_mtime < SETTLE_S
            if not (appendable or settled):
                return
            chunks = self._chunks(file, visit, growing and appendable, settled)
            if chunks is None:
                return
            file.stamp = status.st_size, status.st_mtime_ns
            for chunk in chunks:
                file.key = visit.position.key if visit.position else file.key
                reached = min(visit.source.disk_bytes, status.st_size)
                chunk.bytes_read, file.counted = max(reached - file.counted, 0), reached
                yield chunk
        except UnusableFileError as error:
            if file.unusable is None:
                file.unusable = str(error)
                yield passed_over(self._reading, error)

    def _chunks(
        self, file: _Watched, visit: Visit, growing: bool, settled: bool
    ) -> Iterator[Chunk] | None:
        """None if the file has to wait."""
        candidates = visit.candidates()
        if file.key is not None:
            # Unless it is still the file that it was, it has been truncated and written anew.
            if not any(visit.resume(each) for each in candidates if each.key == file.key):
                file.key, file.counted = None, 0
            return checked(visit, growing)
        held = self._held(candidates)
        free = [each for each in candidates if each.key not in held]
        if any(map(visit.resume, free)):
            return checked(visit, growing)
        busy = [] if file.original else [each for each in candidates if each.key in held]
        # A copy waits until the file that it was made from is gone or truncated.
        if any(visit.is_start_of(each) or visit.resume(each) for each in busy):
            return None
        if any(map(visit.is_start_of, free)):
            return iter([shorter_copy(self._reading, file.path, 0)]) if settled else None
        return checked(visit, growing)

    def _held(self, candidates: Sequence[Position]) -> set[bytes | None]:
        return {each.key for each in self._watched.values()} if candidates else set()


def _opened(path: str) -> int:
    try:
        return os.open(path, os.O_RDONLY)
    except OSError as error:
        raise UnusableFileError(f"cannot read {path}: {error.strerror}") from None
