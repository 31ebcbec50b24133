"""How far each file has been read. A file is known by its content, whatever its name.

So a log is still the same one after it was appended to, renamed or compressed, and another one
after it was truncated or replaced.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable

import mmh3
import msgspec

from sketchstream.errors import NewerFormatError, SketchstreamError
from sketchstream.inputs.layout import Layout

VERSION = 1
#: A file is looked up by this much of its start, and confirmed by this much before its position.
HEAD_BYTES = TAIL_BYTES = 4096


def digest(data: bytes) -> bytes:
    return mmh3.mmh3_x64_128_digest(data)


class _Versioned(msgspec.Struct):
    version: int


class FilePosition(msgspec.Struct, frozen=True, kw_only=True):
    """How far one file has been read, and how to know that file again."""

    version: int = VERSION
    key: bytes
    head_bytes: int
    head: bytes
    #: Bytes of text, after decompression; or the records of a WARC.
    offset: int
    tail: bytes = b""
    #: The number of the next line, and the layout that is in force there.
    line: int = 1
    layout: Layout | None = None
    #: The size and modification time that the file had, once it has been read to its end.
    stamp: tuple[int, int] | None = None

    def entry(self) -> tuple[bytes, bytes]:
        return self.key, msgspec.msgpack.encode(self)

    @staticmethod
    def of(value: bytes) -> "FilePosition":
        try:
            if (version := msgspec.msgpack.decode(value, type=_Versioned).version) > VERSION:
                raise NewerFormatError("the position of an input file", version, VERSION)
            return msgspec.msgpack.decode(value, type=FilePosition)
        except msgspec.DecodeError as error:
            raise SketchstreamError(f"the position of an input file is damaged: {error}") from None


class FilePositions:
    """The positions of one stream's files, found by key or by a file's first bytes."""

    def __init__(self, stored: Iterable[bytes]) -> None:
        self._by_key: dict[bytes, FilePosition] = {}
        self._by_head: dict[int, dict[bytes, set[bytes]]] = defaultdict(lambda: defaultdict(set))
        for value in stored:
            self.put(FilePosition.of(value))

    def put(self, position: FilePosition) -> None:
        if (old := self._by_key.get(position.key)) is not None:
            self._by_head[old.head_bytes][old.head].discard(old.key)
        self._by_key[position.key] = position
        self._by_head[position.head_bytes][position.head].add(position.key)

    def get(self, key: bytes) -> FilePosition | None:
        return self._by_key.get(key)

    def starting_like(self, head: bytes) -> list[FilePosition]:
        """The positions of the files that began with the same bytes, furthest first."""
        found = [
            self._by_key[key]
            for size, keys in self._by_head.items()
            if size <= len(head)
            for key in keys.get(digest(head[:size]), ())
        ]
        return sorted(found, key=lambda position: (-position.offset, position.key))

    def new_key(self, head: bytes) -> bytes:
        keys = (digest(b"%d " % number + head) for number in itertools.count())
        return next(key for key in keys if key not in self._by_key)
