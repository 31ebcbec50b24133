"""The text in a Kafka record that is not plainly what its stream expects."""

import io

from sketchstream.config.streams import LimitsConfig, StreamConfig
from sketchstream.inputs.cells import too_long
from sketchstream.inputs.compression import DAMAGE, opener_for
from sketchstream.inputs.layout import LayoutError
from sketchstream.inputs.pages.charsets import marked_encoding
from sketchstream.inputs.unicode import has_bare_returns, invalid_at, transcoded, without_marks
from sketchstream.inputs.unsupported import is_binary, unsupported_format

#: A record of up to this size cannot hold too many events.
PLAIN_BYTES = 10**6
_MAX_EVENTS = 10**6
BINARY = "the record is binary data, not text"


class UnsupportedFormatError(Exception):
    """Its text is the name of the format."""


def record_text(raw: bytes, settings: StreamConfig, limits: LimitsConfig) -> bytes:
    """Decompressed, with plain line ends; `raw` itself if it needs no change.

    Raises `LayoutError` or `UnsupportedFormatError`.
    """
    text = decompressed(raw, limits)
    if len(text) > limits.record_size:
        raise LayoutError(f"the record is {too_long(limits)}")
    if len(text) > PLAIN_BYTES and max(text.count(b"\n"), text.count(b"{")) > _MAX_EVENTS:
        raise LayoutError(f"the record holds more than {_MAX_EVENTS:,} lines or objects")
    if not text or text.isspace():
        raise LayoutError("the record is null or empty")
    if not (text.isascii() and text[:512].replace(b"\t", b" ").decode().isprintable()):
        text = _unicode(text, settings)
    return text.replace(b"\r", b"\n") if has_bare_returns(text) else text


def decompressed(raw: bytes, limits: LimitsConfig) -> bytes:
    opener = opener_for(raw)
    if opener is None:
        return raw
    try:
        return opener(io.BytesIO(raw)).read(limits.record_size + 1)
    except DAMAGE as error:
        raise LayoutError(f"the record's compressed data is damaged: {error}") from None


def _unicode(text: bytes, settings: StreamConfig) -> bytes:
    encoding = marked_encoding(text)
    if encoding is None and (name := unsupported_format(text)):
        raise UnsupportedFormatError(name)
    if encoding or (settings.encoding and invalid_at(text) is not None):
        text = transcoded(text, encoding or settings.encoding)
    if is_binary(text):
        raise LayoutError(BINARY)
    return without_marks(text)
