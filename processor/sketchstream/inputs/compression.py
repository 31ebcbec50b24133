"""Compressed streams, known by their first bytes."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any

from backports import zstd

Opener = Callable[[Any], io.BufferedIOBase]

#: What reading a cut or corrupt stream raises.
DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zstd.ZstdError)
MAGIC_BYTES = 10

_DICTIONARY_BYTES = 2**24


def _zstd_with_dictionary(file: Any) -> io.BufferedIOBase:
    """A .warc.zst starts with its dictionary, perhaps compressed, in a frame that zstd skips."""
    size = int.from_bytes(file.read(8)[4:], "little")
    content = file.read(min(size, _DICTIONARY_BYTES + 1))
    if content.startswith(b"\x28\xb5\x2f\xfd"):
        content = zstd.ZstdFile(io.BytesIO(content)).read(_DICTIONARY_BYTES + 1)
    if max(size, len(content)) > _DICTIONARY_BYTES:
        raise zstd.ZstdError("its dictionary is over 16 MiB")
    try:
        return zstd.ZstdFile(file, zstd_dict=zstd.ZstdDict(content))
    except ValueError:
        return zstd.ZstdFile(file)


_MAGIC = re.compile(
    rb"(\x1f\x8b\x08)|(\x5d\x2a\x4d\x18)|"
    rb"(\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18)|(BZh\d1AY&SY)|(\xfd7zXZ\x00)"
)
_OPENERS: tuple[Opener, ...] = (
    lambda file: gzip.GzipFile(fileobj=file, mode="rb"),
    _zstd_with_dictionary,
    zstd.ZstdFile,
    bz2.BZ2File,
    lzma.LZMAFile,
)


def opener_for(head: bytes) -> Opener | None:
    match = _MAGIC.match(head)
    return _OPENERS[match.lastindex - 1] if match and match.lastindex else None
