"""What the readers of binary formats share."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import msgspec

from sketchstream.inputs.pages.charsets import page_text
from sketchstream_core.text_column import TextColumn

#: Bytes up to this length that are no text are an id; longer ones are a page in some code page.
_ID_BYTES = 64
_ENCODER = msgspec.json.Encoder(decimal_format="number", enc_hook=str)


class FormatError(ValueError):
    """A schema or a file cannot be read, for a cause that the message names."""


class Converted(NamedTuple):
    """JSON lines for each value; and by its index, the reason for each one that has none."""

    texts: TextColumn
    reasons: dict[int, str]


class Codec(NamedTuple):
    """The reader of one schema's values, each of which starts with a header of the given length."""

    name: str
    convert: Callable[[TextColumn, int], Converted]


def json_lines(values: Iterable[Any], has_bytes: bool) -> bytes:
    return _ENCODER.encode_lines(map(_without_bytes, values) if has_bytes else values)


def _without_bytes(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(name): _without_bytes(member) for name, member in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_without_bytes, value))
    if not isinstance(value, bytes):
        return value
    if len(value) > _ID_BYTES:
        return page_text(value, None)
    text = value.decode(errors="surrogateescape")
    return text if text.isprintable() else value.hex()
