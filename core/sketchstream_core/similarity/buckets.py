"""The band index's compiled operations: one chained hash table over flat arrays.

Slot `s` has `width` cells from `s * width`: a label, a key for each band, the digest, and a link
for each band. An entry is the position of a key, and 0 ends a chain. The table grows by linear
hashing (Litwin), one chain at a time, so that no insertion waits for all of it to be rebuilt.
"""

import numpy as np

from sketchstream_core.arrays import U32, I64Out, U8Out, U32Out
from sketchstream_core.bits import count_ones, leading_zeros
from sketchstream_core.compiled import kernel, leaf
from sketchstream_core.similarity.banding import DIGEST_WORDS

LABEL_WORDS = 4
#: The items that one key holds. Past this the oldest leaves, and is found by its other bands.
BUCKET_SIZE = 128
SLOT_BITS = 32


@leaf
def _width(bands: int) -> int:
    return LABEL_WORDS + 2 * bands + DIGEST_WORDS


@leaf
def _link(entry: int, bands: int) -> np.uint64:
    return np.uint64(entry + bands + DIGEST_WORDS)


@leaf
def _after(cells: U32, entry: int, bands: int) -> int:
    return int(np.int64(cells[_link(entry, bands)]))


@leaf
def _first(heads: U32, chain: int) -> int:
    return int(np.int64(heads[np.uint64(chain)]))


@leaf
def _power_below(count: int) -> int:
    return 1 << (63 - leading_zeros(np.uint64(count)))


@leaf
def _chain(key: np.uint32, chains: int) -> int:
    half = _power_below(chains)
    chain = int(np.int64(key)) & (2 * half - 1)
    return chain if chain < chains else chain - half


@leaf
def _repoint(cells: U32Out, heads: U32Out, bands: int, chain: int, before: int, to: int) -> None:
    """Set what follows the entry `before`, or the chain's head if there is none."""
    if before:
        cells[_link(before, bands)] = to
    else:
        heads[chain] = to


@kernel
def link(cells: U32Out, heads: U32Out, chains: int, bands: int, slot: int) -> None:
    """Put each key of a slot first in its chain."""
    first = slot * _width(bands) + LABEL_WORDS
    for added in range(first, first + bands):
        key = cells[added]
        chain = _chain(key, chains)
        cells[_link(added, bands)] = heads[chain]
        heads[chain] = added
        before = 0
        entry = added
        alike = 0
        while entry:
            after = _after(cells, entry, bands)
            alike += int(cells[np.uint64(entry)] == key)
            if alike > BUCKET_SIZE:
                _repoint(cells, heads, bands, chain, before, after)
                break
            before = entry
            entry = after


@kernel
def unlink(cells: U32Out, heads: U32Out, chains: int, bands: int, slot: int) -> None:
    first = slot * _width(bands) + LABEL_WORDS
    for removed in range(first, first + bands):
        chain = _chain(cells[removed], chains)
        before = 0
        entry = _first(heads, chain)
        while entry and entry != removed:
            before = entry
            entry = _after(cells, entry, bands)
        if entry:
            _repoint(cells, heads, bands, chain, before, _after(cells, entry, bands))


@kernel
def split(cells: U32Out, heads: U32Out, chains: int, bands: int, wanted: int) -> None:
    """Add chains up to `wanted`. Each takes its entries from one older chain, in their order."""
    for new in range(chains, wanted):
        half = _power_below(new)
        old = new - half
        entry = _first(heads, old)
        old_last = 0
        new_last = 0
        while entry:
            if cells[np.uint64(entry)] & half:
                _repoint(cells, heads, bands, new, new_last, entry)
                new_last = entry
            else:
                _repoint(cells, heads, bands, old, old_last, entry)
                old_last = entry
            entry = _after(cells, entry, bands)
        _repoint(cells, heads, bands, old, old_last, 0)
        _repoint(cells, heads, bands, new, new_last, 0)


@leaf
def _disagreements(cells: U32, digest: int, code: U32, bands: int) -> int:
    count = 0
    for index in range(DIGEST_WORDS):
        bits = np.uint64(cells[np.uint64(digest + index)] ^ code[np.uint64(bands + index)])
        bits |= bits >> np.uint64(1)
        bits |= bits >> np.uint64(2)
        count += count_ones(bits & np.uint64(0x11111111))
    return count


@kernel
def gather(
    cells: U32, heads: U32, chains: int, code: U32, tolerance: int, seen: U8Out, found: I64Out
) -> int:
    """Fill `found` with the slots that share a key with `code` and whose digest is near enough,
    each with its disagreements in the bits above `SLOT_BITS`. `seen` is left all zero."""
    bands = len(code) - DIGEST_WORDS
    width = _width(bands)
    count = 0
    for band in range(bands):
        entry = _first(heads, _chain(code[band], chains))
        while entry:
            if cells[np.uint64(entry)] == code[band]:
                slot = np.int64(np.uint32(entry) // np.uint32(width))
                if entry == slot * width + LABEL_WORDS + band and not seen[slot]:
                    seen[slot] = 1
                    found[count] = slot
                    count += 1
            entry = _after(cells, entry, bands)
    kept = 0
    for index in range(count):
        slot = found[index]
        seen[slot] = 0
        differing = _disagreements(cells, slot * width + LABEL_WORDS + bands, code, bands)
        if differing <= tolerance:
            found[kept] = differing << SLOT_BITS | slot
            kept += 1
    return kept
