"""The largest hash of each busy cell that is full, in a table that fits the processor's cache.

Most rows of a busy key lie above it and would change nothing, so they need not be offered. A cell's
ceiling only falls: an old entry lets too much through, and is never wrong while the cell lasts.
"""

import numpy as np

from sketchstream_core.arrays import I64, I64Out
from sketchstream_core.compiled import leaf

_SLOT_BITS = 12
_SCATTER = 0x1E3779B97F4A7C15
#: An entry is two words: the key; the pane, and how far below this the ceiling is.
_TOP = 2**31


def new_ceilings() -> I64:
    return np.zeros(2 << _SLOT_BITS, np.int64)


@leaf
def _entry(key: int, pane: int) -> int:
    return 2 * ((key * _SCATTER >> 64 - _SLOT_BITS) + pane & (1 << _SLOT_BITS) - 1)


@leaf
def note_ceiling(ceilings: I64Out, key: int, pane: int, hashed: int) -> None:
    at = _entry(key, pane)
    ceilings[np.uint64(at)] = key
    ceilings[np.uint64(at + 1)] = pane << 32 | _TOP - hashed


@leaf
def is_above(ceilings: I64, key: int, pane: int, hashed: int) -> bool:
    at = _entry(key, pane)
    its_key = ceilings[np.uint64(at)]
    mark = ceilings[np.uint64(at + 1)]
    return bool((its_key == key) & (mark >> 32 == pane) & (hashed > _TOP - (mark & 0xFFFFFFFF)))
