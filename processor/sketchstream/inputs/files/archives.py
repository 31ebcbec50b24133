"""The files inside a zip, WACZ or tar archive."""

import functools
import tempfile
from collections.abc import Callable, Iterator

from sketchstream.inputs.binary import containers
from sketchstream.inputs.binary.codec import FormatError
from sketchstream.inputs.files.chunk import UnusableFileError
from sketchstream.inputs.files.cursor import FileCursor, ReadingContext
from sketchstream.inputs.files.source import REQUEST, file_source, whole_reads


def archive_members(
    reading: ReadingContext, archive: FileCursor
) -> Iterator[tuple[Callable[[], FileCursor], int]]:
    """A way to open each file, and its size. Raises `UnusableFileError`.

    Each is unpacked to a nameless temporary file, which lasts until the next one is asked for. No
    member's name is ever used as a path.
    """
    source = archive.source
    limits = reading.config.limits
    is_zip = archive.kind == containers.ZIP

    def packed_bytes() -> int:
        return archive.stamp[0] if archive.stamp else max(source.disk_bytes, source.size or 0)

    try:
        with source.random_access()(source, limits) if is_zip else whole_reads(source) as file:
            for member, blocks in containers.members(archive.kind, file, packed_bytes, limits):
                with tempfile.TemporaryFile() as copy:
                    copy.writelines(blocks)
                    copy.flush()
                    name = REQUEST if archive.name == REQUEST else f"{archive.name}/{member}"
                    reopen = functools.partial(file_source, name, copy.fileno())
                    stamp = archive.stamp and (copy.tell(), archive.stamp[1])
                    yield functools.partial(FileCursor, reading, reopen, stamp), copy.tell()
    except FormatError as error:
        raise UnusableFileError(f"{archive.name}: {error}") from None
