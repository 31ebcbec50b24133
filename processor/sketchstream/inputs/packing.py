"""Values that hide their structure: JSON in a string, lists of keys and values, and base64."""

import binascii
import contextlib
import io
from collections.abc import Collection
from typing import Any

import msgspec

from sketchstream.inputs.compression import DAMAGE, opener_for

#: As GA4 and OTLP, HTTP archives and vflow name the two.
_PAIR_NAMES = (("key", "value"), ("name", "value"), ("Key", "Value"), ("I", "V"), ("ID", "Value"))
_UNREADABLE = (ValueError, RecursionError)


def expanded(value: Any) -> Any:
    """An object, for a string that holds one or for a list of keys and values."""
    if isinstance(value, str) and value.lstrip()[:1] in ("{", "["):
        with contextlib.suppress(*_UNREADABLE):
            value = msgspec.json.decode(value)
    if not (isinstance(value, list) and value):
        return value
    if all(isinstance(each, list) for each in value):
        # Parquet gives a map as a list of pairs.
        if all(len(each) == 2 and isinstance(each[0], str) for each in value):
            return dict(value)
        return [expanded(each) for each in value]
    for key, content in _PAIR_NAMES:
        if all(isinstance(each, dict) and key in each for each in value):
            return {str(each[key]): _unboxed(each.get(content)) for each in value}
    return value


def _unboxed(value: Any) -> Any:
    """`{"string_value": "a", "int_value": null}` is "a"."""
    if isinstance(value, dict) and all(name.lower().endswith("value") for name in value):
        return next((each for each in value.values() if each is not None), None)
    return value


def with_expanded(text: bytes, fields: Collection[str] | None) -> bytes:
    """JSON with these fields expanded, or all of it for None. Unchanged if it is not strict."""
    try:
        value = msgspec.json.decode(text)
        if fields is None:
            return msgspec.json.encode(expanded(value))
        for name in value.keys() & fields:
            value[name] = expanded(value[name])
        return msgspec.json.encode(value)
    except _UNREADABLE:
        return text


def from_base64(text: bytes, most_bytes: int) -> bytes:
    """Decoded and decompressed; unchanged if that fails, or would give more than `most_bytes`."""
    try:
        data = binascii.a2b_base64(b"".join(text.split()), strict_mode=True)
        if opener := opener_for(data):
            data = opener(io.BytesIO(data)).read(most_bytes + 1)
    except (binascii.Error, *DAMAGE):
        return text
    return data if len(data) <= most_bytes else text
