"""A key's elements in one pane: a bottom-k sample, with when each was first and last seen.

Since a pane is no longer than a window, those two times say exactly which windows hold an element.
A cell depends only on the set of rows added to it.
"""

from typing import NamedTuple

import numpy as np

from sketchstream_core.anomaly.blocks import (
    DIRTY,
    FLAGS,
    HEADER,
    ROOM,
    SIZE,
    BlockArrays,
    create,
    enlarge,
    find,
    has_room,
    hash_pair,
    prefetch_blocks,
    wide,
)
from sketchstream_core.anomaly.ceilings import note_ceiling
from sketchstream_core.anomaly.history import record_for
from sketchstream_core.anomaly.rule import CompiledRule, Counting
from sketchstream_core.arrays import I32, I64, I32Out, I64Out, U8Out
from sketchstream_core.bits import count_ones
from sketchstream_core.compiled import kernel, leaf

#: Counts below this are exact. Larger ones have a standard error of 6%.
SAMPLE = 256
#: Times are kept to this fraction of a pane: a second, for five minutes.
SLOTS = 300
HASH_RANGE = 2**31
TAGS = 2**12

#: A cell's own words: events counted; its normal level plus one, once known; its level when its
#: silence was evaluated. Then pairs of a hash and a mark, by ascending hash.
EVENTS, NORMAL, TIMELY_LEVEL, ENTRIES = range(HEADER, HEADER + 4)
FULL = ENTRIES + 2 * SAMPLE
#: Flags. FRESH: waits to be evaluated. GROWN: has changed since it was. UNREVIEWED: will be evaluated
#: again when its pane is complete. FAST and SLOW: a window that ends in it crossed a threshold.
FRESH, GROWN, UNREVIEWED, FAST, SLOW = (4 << bit for bit in range(5))
#: What became of a row: its cell is now FRESH; its key needs a record; its element is a new one
#: of several; the gate refused it.
QUEUED, NOTABLE, NOVEL, REFUSED = (1 << bit for bit in range(4))

#: A word of the gate is 64 threshold tests with t = 64, and each element passes one of them. It is
#: cleared at four rows a word, when about one one-off key in 50,000 finds this many passed.
GATE_VOTES, _GATE_LOAD = 14, 4
#: The elements that a key may have needed to pass the gate, at 99%.
GATE_ALLOWANCE = 21


#: A key, a pane, milliseconds into it, and a tag.
_Row = tuple[int, int, int, int]


class KeyedRows(NamedTuple):
    keys: I64Out
    elements: I64Out
    tags: I64Out
    times_ms: I64Out


@leaf
def sample_hash(key: int, element: int) -> int:
    return hash_pair(key, element) >> 33 & (HASH_RANGE - 1)


@leaf
def mark_of(first: int, last: int, tag: int) -> int:
    return first << 21 | last << 12 | tag


@leaf
def parts_of(mark: int) -> tuple[int, int, int]:
    return mark >> 21, mark >> 12 & 511, mark & (TAGS - 1)


@leaf
def elements_in(words: I32, at: int) -> int:
    return int(words[at + SIZE] - ENTRIES) >> 1


@leaf
def sampling(words: I32, at: int) -> tuple[int, float]:
    """The hash below which a cell holds every element, and the share of them that this is."""
    if words[at + SIZE] < FULL:
        return HASH_RANGE, 1.0
    limit = int(words[at + FULL - 2])
    if words[at + EVENTS]:
        return limit, (SAMPLE - 1) / words[at + EVENTS]
    return limit, min(limit / HASH_RANGE, (SAMPLE - 1) / SAMPLE)


@leaf
def estimate(words: I32, at: int) -> int:
    """The elements of a whole cell, whatever their tags. No cell has none."""
    if not at:
        return 0
    _, rate = sampling(words, at)
    return int(min(elements_in(words, at), SAMPLE - 1) / rate + 0.5)


@leaf
def _passes(gate: I64Out, key: int, hashed: int) -> bool:
    """The gate's last word counts the rows tested since it was cleared."""
    size = len(gate) - 1
    gate[size] += 1
    if gate[size] > _GATE_LOAD * size:
        for index in range(size + 1):
            gate[index] = 0
    word = (hash_pair(key, -1) >> 33 & (HASH_RANGE - 1)) * size >> 31
    gate[word] |= 1 << (hashed & 63)
    return count_ones(np.uint64(gate[word])) >= GATE_VOTES


@leaf
def _position(words: I32, at: int, hashed: int) -> int:
    """The first entry whose hash is not smaller. Hashes are uniform, so it is guessed first."""
    first, end = at + ENTRIES, at + words[at + SIZE]
    if first == end or hashed > words[end - 2]:
        return int(end)
    entry = first + 2 * int(hashed / (words[end - 2] + 1.0) * ((end - first) >> 1))
    while words[np.uint64(entry)] < hashed:
        entry += 2
    while entry > first and words[np.uint64(entry - 2)] >= hashed:
        entry -= 2
    return entry


@leaf
def _widen(words: I32Out, entry: int, slot: int, tag: int) -> bool:
    first, last, held = parts_of(words[entry + 1])
    mark = mark_of(min(first, slot), max(last, slot), max(held, tag))
    changed = mark != words[entry + 1]
    words[entry + 1] = mark
    return bool(changed)


@leaf
def _insert(words: I32Out, at: int, entry: int, hashed: int, mark: int) -> None:
    words[at + SIZE] = min(words[at + SIZE] + 2, FULL)
    for index in range(at + words[at + SIZE] - 1, entry + 1, -1):
        words[np.uint64(index)] = words[np.uint64(index - 2)]
    words[entry], words[entry + 1] = hashed, mark


@leaf
def _note_change(
    words: I32Out, at: int, history: BlockArrays, rule: CompiledRule, key: int, pane: int
) -> int:
    count, flags = elements_in(words, at), words[at + FLAGS] | DIRTY | GROWN
    outcome = NOTABLE if count == rule.notable else 0
    if not flags & FRESH:
        if count >= rule.notable:
            flags, outcome = flags | FRESH, QUEUED | NOTABLE
        elif record_for(history, rule, key, pane):
            flags, outcome = flags | FRESH, QUEUED
    words[at + FLAGS] = flags
    return outcome


@leaf
def _add(
    cells: BlockArrays, history: BlockArrays, rule: CompiledRule, at: int, hashed: int, row: _Row
) -> int:
    words, (key, pane, into_ms, tag) = cells.words, row
    if rule.counting == Counting.SPREAD:
        # Each element ranks the members in its own way, so that the highest tag is any of them.
        tag = (tag ^ hashed) & (TAGS - 1)
    slot, entry, outcome = int(into_ms * SLOTS / rule.pane_ms), _position(words, at, hashed), 0
    if entry < at + words[at + SIZE] and words[entry] == hashed:
        if not _widen(words, entry, slot, tag):
            return 0
    else:
        if words[at + SIZE] == words[at + ROOM] < FULL:
            moved = enlarge(cells, at, min(FULL, ENTRIES + 8 * elements_in(words, at)))
            entry, at = entry + moved - at, moved
        _insert(words, at, entry, hashed, mark_of(slot, slot, tag))
        outcome = NOVEL if 2 * elements_in(words, at) > rule.notable else 0
    return outcome | _note_change(words, at, history, rule, key, pane)


@leaf
def _offer(
    cells: BlockArrays,
    history: BlockArrays,
    rule: CompiledRule,
    gate: I64Out,
    ceilings: I64Out,
    element: int,
    row: _Row,
) -> int:
    words, key, pane = cells.words, row[0], row[1]
    hashed, at = sample_hash(key, element), find(cells, key, pane)
    if not at:
        if len(gate) and not (_passes(gate, key, hashed) or record_for(history, rule, key, pane)):
            return REFUSED
        at = create(cells, key, pane, ENTRIES, ENTRIES + 2)
    if rule.counting == Counting.EVENTS:
        # Multiples of the golden ratio fill a range evenly, so this sample is systematic.
        words[at + EVENTS] += 1
        words[at + FLAGS] |= DIRTY
        hashed = (hash_pair(key, pane) + words[at + EVENTS] * 0x4F1BBCDD) & (HASH_RANGE - 1)
    if words[np.uint64(at + SIZE)] == FULL:
        ceiling = wide(words[np.uint64(at + FULL - 2)])
        note_ceiling(ceilings, key, pane, ceiling)
        if hashed > ceiling:
            return 0
    return _add(cells, history, rule, at, hashed, row)


@kernel
def add_rows(
    cells: BlockArrays,
    history: BlockArrays,
    rule: CompiledRule,
    gate: I64Out,
    ceilings: I64Out,
    rows: KeyedRows,
    first: int,
    out: U8Out,
) -> int:
    """Add rows from `first` on while there is room, and return the first that was not added.

    `out` takes each row's outcome. An empty gate admits every key. Full cells note their ceilings.
    """
    pane = 0
    for index in range(first, len(out)):
        if not has_room(cells, FULL + ENTRIES + 2):
            return index
        at = np.uint64(index)
        prefetch_blocks(cells, rows.keys, index, pane)
        if not 0 <= rows.times_ms[at] - pane * rule.pane_ms < rule.pane_ms:
            pane = rows.times_ms[at] // rule.pane_ms
        row = rows.keys[at], pane, rows.times_ms[at] - pane * rule.pane_ms, rows.tags[at]
        out[at] = _offer(cells, history, rule, gate, ceilings, rows.elements[at], row)
    return len(out)


@kernel
def wake(cells: BlockArrays, keys: I64, pane: int, woken: I64Out) -> int:
    """Make the keys' cells in a pane FRESH. `woken` takes the keys of those that were not."""
    count = 0
    for key in keys:
        at = find(cells, key, pane)
        if at and not cells.words[at + FLAGS] & FRESH:
            cells.words[at + FLAGS] |= FRESH | DIRTY
            woken[count] = key
            count += 1
    return count


@kernel
def estimate_all(words: I32, offsets: I64, estimates: I64Out) -> None:
    for index in range(len(offsets)):
        estimates[index] = estimate(words, offsets[index])
