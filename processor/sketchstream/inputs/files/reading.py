"""Reading files, folders and pipes to their end."""

import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from sketchstream.config import Config
from sketchstream.inputs.files.chunk import Chunk, UnusableFileError
from sketchstream.inputs.files.paths import files_under, is_pipe
from sketchstream.inputs.files.positions import HEAD_BYTES, Positions
from sketchstream.inputs.files.source import file_source, memory_source, open_source, opened
from sketchstream.inputs.files.text_formats import TextFormat, text_format
from sketchstream.inputs.files.visit import NotAPageError, Reading, Visit

#: A file is given up after this many rejections without one event.
_HOPELESS = 50_000
#: Files of a folder that are passed over are named up to this number, and then only counted.
_NAMED_FILES = 5


class FileReader:
    """The files of one stream.

    `positions` holds the stored value of each `Chunk.position`; what they cover is not read again.
    """

    def __init__(
        self,
        config: Config,
        stream: str,
        positions: Iterable[bytes] = (),
        form: TextFormat | None = None,
        own: Collection[Path] = (),
    ) -> None:
        #: What the process itself writes, which is no input even if it lies in an input folder.
        self.own = own
        self.reading = Reading(config, form or text_format(config, stream), Positions(positions))
        #: Two files of one run that hold the same lines are both counted, as in `cat a a`.
        self._claimed: set[bytes] = set()

    def read(self, path: str) -> Iterator[Chunk]:
        """A file, a folder or `-`. Only a pipe makes it wait.

        Raises `SketchstreamError` if there is no usable record, after yielding the rejections.
        """
        if is_pipe(path):
            with open_source(path) as source:
                yield from checked(Visit(self.reading, lambda: source, None))
        elif Path(path).is_dir():
            yield from self._read_folder(path)
        else:
            yield from self._read_file(path)

    def _read_file(self, path: str) -> Iterator[Chunk]:
        with opened(path) as descriptor:
            visit = visit_file(self.reading, path, descriptor)
            free = [each for each in visit.candidates() if each.key not in self._claimed]
            if not any(map(visit.resume, free)):
                if any(map(visit.is_start_of, free)):
                    yield shorter_copy(self.reading, path, os.fstat(descriptor).st_size)
                    return
                if any(each.head_bytes == HEAD_BYTES for each in free):
                    visit.warnings.append(
                        f"{path} starts like a file that was read before, but differs further on: "
                        "it is read from its start"
                    )
            yield from checked(visit)
            if visit.position:
                self._claimed.add(visit.position.key)

    def _read_folder(self, folder: str) -> Iterator[Chunk]:
        usable = False
        failures: list[UnusableFileError] = []
        for path in files_under(folder, self.own):
            unread = _size(path)
            try:
                for chunk in self._read_file(path):
                    unread -= chunk.bytes_read
                    yield chunk
                usable = True
            except UnusableFileError as error:
                chunk = passed_over(self.reading, error)
                chunk.bytes_read = max(unread, 0)
                if chunk.warnings and _size(path):
                    failures.append(error)
                if len(failures) > _NAMED_FILES or not _size(path):
                    chunk.warnings = []
                yield chunk
        if not usable:
            cause = f": {failures[0]}" if failures else ""
            raise UnusableFileError(f"the folder {folder} has no usable record{cause}")


def read_body(config: Config, stream: str, body: bytes) -> Iterator[Chunk]:
    """Read a request's body as a file would be read. Raises as `FileReader.read` does."""
    reading = FileReader(config, stream).reading
    return checked(Visit(reading, lambda: memory_source("request", body), None))


def stamp_of(status: os.stat_result) -> tuple[int, int]:
    return status.st_size, status.st_mtime_ns


def visit_file(reading: Reading, path: str, descriptor: int) -> Visit:
    return Visit(reading, lambda: file_source(path, descriptor), stamp_of(os.fstat(descriptor)))


def checked(visit: Visit, growing: bool = False) -> Iterator[Chunk]:
    """The visit's chunks, and an error that names the commonest cause if they hold no event."""
    usable = visit.position is not None
    causes: Counter[str] = Counter()
    first_sources: dict[str, str] = {}
    rejected = 0
    for chunk in visit.chunks(growing):
        usable = usable or len(chunk.decoded.batch.times_ms) > 0
        if not usable:
            rejected += len(chunk.decoded.rejections)
            causes.update({f"skipped: {why}": n for why, n in chunk.decoded.skipped.items()})
            for each in chunk.decoded.rejections:
                causes[each.reason] += 1
                first_sources.setdefault(each.reason, each.source)
        yield chunk
        if not usable and rejected >= _HOPELESS:
            break
    if usable or (growing and rejected < _HOPELESS):
        return
    cause = visit.source.damage or "it is empty, or has only a header"
    if causes:
        cause = max(first_sources or causes, key=causes.__getitem__)
        cause += f" (first at {first_sources[cause]})" if first_sources else ""
    raise UnusableFileError(f"{visit.name} has no usable record: {cause}")


def passed_over(reading: Reading, error: UnusableFileError) -> Chunk:
    """Account for an unusable file among others."""
    chunk = reading.empty_chunk()
    if isinstance(error, NotAPageError):
        chunk.decoded.skipped["file that is not a page"] += 1
    else:
        chunk.decoded.skipped["file with no usable record"] += 1
        chunk.warnings.append(str(error))
    return chunk


def shorter_copy(reading: Reading, path: str, size: int) -> Chunk:
    chunk = reading.empty_chunk()
    chunk.bytes_read = size
    chunk.warnings.append(f"{path} is the start of a file that was read before: it is passed over")
    return chunk


def _size(path: str) -> int:
    try:
        return Path(path).stat().st_size
    except OSError:
        return 0
