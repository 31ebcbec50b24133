"""What every part of the configuration shares."""

import re

import msgspec

_UNITS_MS = {"ms": 1, "s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000, "w": 604_800_000}
_SIZES = {"b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9, "kib": 2**10, "mib": 2**20, "gib": 2**30}


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A TOML table. A `ValueError` from `__post_init__` reaches the user with the table's name."""


def _quantity(text: str, units: dict[str, int], example: str) -> int:
    match = re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]+)?) ?([a-z]+)", text.strip().lower())
    if not match or match[2] not in units:
        raise ValueError(f"{text!r} needs a number and a unit ({', '.join(units)}), as {example}")
    return round(float(match[1]) * units[match[2]])


class Duration(int):
    """Milliseconds, written as "500ms", "5m" or "35d". Pass `int(...)` of it to an encoder."""

    @classmethod
    def parse(cls, text: str) -> "Duration":
        return cls(_quantity(text, _UNITS_MS, '"5m"'))


class Size(int):
    """Bytes, written as "256MiB"."""

    @classmethod
    def parse(cls, text: str) -> "Size":
        return cls(_quantity(text, _SIZES, '"256MiB"'))
