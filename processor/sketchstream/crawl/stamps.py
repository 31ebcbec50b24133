"""A fetch's place in time, as bytes that sort in that order."""

import struct

_LAYOUT = struct.Struct(">QQQ")
_ZERO = 2**63


def stamp_of(fetched_ms: int, arrival: tuple[int, int] = (0, 0)) -> bytes:
    return _LAYOUT.pack(_ZERO + fetched_ms, arrival[0] % 2**64, arrival[1] % 2**64)


def time_of(stamp: bytes) -> int:
    return int.from_bytes(stamp[:8]) - _ZERO
