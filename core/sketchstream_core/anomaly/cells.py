"""A key's elements in one pane: a bottom-k sample, with when each was first and last seen.

Since a pane is no longer than a window, those two times say exactly which windows hold an element.
A cell depends only on the set of rows added to it. Elements that were answered go to a second cell,
under `answers_key`, which is never evaluated: so answers crowd no failure out of its sample.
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
from sketchstream_core.anomaly.rule import (
    ANSWERED,
    DETAIL_SHIFT,
    EVIDENCE_MASK,
    UNANSWERED,
    CompiledRule,
    Counting,
)
from sketchstream_core.arrays import I32, I64, I32Out, I64Out, U8Out
from sketchstream_core.bits import count_ones
from sketchstream_core.compiled import kernel, leaf

#: Counts below this are exact. Larger ones have a standard error of 6%.
SAMPLE = 256
#: Times are kept to this fraction of a pane: a second, for five minutes.
SLOTS = 300
HASH_RANGE = 2**31
TAGS = 2**12
#: In SPREAD counting, a stored tag is a member, plus this if the element is UNANSWERED.
MEMBERS = TAGS // 2
#: Keys that belong together differ only in these bits. The rest may say where a key is routed.
KEY_TAIL = 2**33 - 1
_ANSWERS_SALT = 0x1_9E37_79B9
#: The most words that one row can take, as its cell grows step by step to FULL.
ROOM_FOR_A_ROW = 4 * SAMPLE + 64

#: A cell's own words: events counted; its normal level plus one, once known; its level when its
#: silence was evaluated. Then pairs of a hash and a mark, by ascending hash.
EVENTS, NORMAL, TIMELY_LEVEL, ENTRIES = range(HEADER, HEADER + 4)
FULL = ENTRIES + 2 * SAMPLE
#: Flags, which `evaluation` describes. GROWN: it has changed since it was last evaluated.
FRESH, GROWN, UNREVIEWED, FAST, SLOW = (4 << bit for bit in range(5))
#: What became of a row: its cell is now FRESH; its key needs a record; its element is a new one
#: of a busy cell; the gate refused it; its cell is full of smaller hashes.
QUEUED, NOTABLE, NOVEL, REFUSED, _ABOVE_CEILING = (1 << bit for bit in range(5))

#: A word of the gate is 64 threshold tests with t = 64, and each element passes one of them. It is
#: cleared at four rows a word, when about one one-off key in 50,000 finds this many passed.
GATE_VOTES = 14
_GATE_LOAD = 4
#: The elements that a key may have needed to pass the gate, at 99%.
GATE_ALLOWANCE = 21


class _Row(NamedTuple):
    key: int
    #: The key of its cell, which differs for an answer.
    cell_key: int
    pane: int
    into_ms: int
    tag: int


class KeyedRows(NamedTuple):
    """What a rule counts, as columns."""

    keys: I64Out
    elements: I64Out
    tags: I64Out
    times_ms: I64Out


@leaf
def sample_hash(key: int, element: int) -> int:
    return hash_pair(key, element) >> 33 & (HASH_RANGE - 1)


@leaf
def answers_key(key: int) -> int:
    return key ^ _ANSWERS_SALT


@leaf
def cell_key_of(key: int, tag: int) -> int:
    return answers_key(key) if tag & EVIDENCE_MASK >= ANSWERED else key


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
    first = at + ENTRIES
    end = at + words[at + SIZE]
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
    words[entry] = hashed
    words[entry + 1] = mark


@leaf
def _note_change(
    words: I32Out, at: int, history: BlockArrays, rule: CompiledRule, key: int, pane: int
) -> int:
    count = elements_in(words, at)
    flags = words[at + FLAGS] | DIRTY | GROWN
    outcome = NOTABLE if count == rule.notable else 0
    if not flags & FRESH:
        if count >= rule.notable:
            flags = flags | FRESH
            outcome = QUEUED | NOTABLE
        elif record_for(history, rule, key, pane):
            flags = flags | FRESH
            outcome = QUEUED
    words[at + FLAGS] = flags
    return outcome


@leaf
def _stored_tag(counting: int, tag: int, hashed: int) -> int:
    evidence = tag & EVIDENCE_MASK
    if counting != Counting.SPREAD or evidence >= ANSWERED:
        return evidence
    # Each element ranks the members in its own way, so that the highest tag is any of them.
    member = (tag >> DETAIL_SHIFT ^ hashed) & (MEMBERS - 1)
    return member + (MEMBERS if evidence == UNANSWERED else 0)


@leaf
def _add(
    cells: BlockArrays, history: BlockArrays, rule: CompiledRule, at: int, hashed: int, row: _Row
) -> int:
    words = cells.words
    tag = _stored_tag(rule.counting, row.tag, hashed)
    slot = int(row.into_ms * SLOTS / rule.pane_ms)
    entry = _position(words, at, hashed)
    outcome = 0
    if entry < at + words[at + SIZE] and words[entry] == hashed:
        if not _widen(words, entry, slot, tag):
            return 0
    else:
        if words[at + SIZE] == words[at + ROOM] < FULL:
            moved = enlarge(cells, at, min(FULL, ENTRIES + 8 * elements_in(words, at)))
            entry += moved - at
            at = moved
        _insert(words, at, entry, hashed, mark_of(slot, slot, tag))
        outcome = NOVEL if elements_in(words, at) >= rule.busy else 0
    if row.cell_key != row.key:
        words[at + FLAGS] |= DIRTY
        return 0
    return outcome | _note_change(words, at, history, rule, row.key, row.pane)


@leaf
def _offer(
    cells: BlockArrays,
    history: BlockArrays,
    rule: CompiledRule,
    gate: I64Out,
    ceilings: I64Out,
    hashed: int,
    row: _Row,
) -> int:
    words = cells.words
    at = find(cells, row.cell_key, row.pane)
    if not at:
        if len(gate) and not (
            _passes(gate, row.cell_key, hashed) or record_for(history, rule, row.key, row.pane)
        ):
            return REFUSED
        at = create(cells, row.cell_key, row.pane, ENTRIES, ENTRIES + 2)
    if rule.counting == Counting.EVENTS:
        # Multiples of the golden ratio fill a range evenly, so this sample is systematic.
        words[at + EVENTS] += 1
        words[at + FLAGS] |= DIRTY
        hashed = (hash_pair(row.key, row.pane) + words[at + EVENTS] * 0x4F1BBCDD) & (HASH_RANGE - 1)
    if words[np.uint64(at + SIZE)] == FULL:
        ceiling = wide(words[np.uint64(at + FULL - 2)])
        note_ceiling(ceilings, row.cell_key, row.pane, ceiling)
        if hashed > ceiling:
            return _ABOVE_CEILING
    return _add(cells, history, rule, at, hashed, row)


@leaf
def _nth_hash(rule: CompiledRule, row: _Row, element: int, nth: int) -> int:
    """The hashes that a row stands for, and HASH_RANGE after the last.

    A volume of w is w hashes, evenly spaced and ascending, so a cell estimates the sum of volumes
    as it does a distinct count, and few of them need to be offered.
    """
    if rule.counting == Counting.VOLUME:
        weight = (row.tag >> DETAIL_SHIFT) / rule.unit
        spaced = (nth * HASH_RANGE + sample_hash(row.key, element)) / weight
        return int(min(spaced, HASH_RANGE)) if nth < SAMPLE else HASH_RANGE
    return HASH_RANGE if nth else sample_hash(row.key, element)


@kernel
def find_cell_keys(rows: KeyedRows, cell_keys: I64Out) -> None:
    for index in range(len(cell_keys)):
        cell_keys[index] = cell_key_of(rows.keys[index], rows.tags[index])


@kernel
def add_rows(
    cells: BlockArrays,
    history: BlockArrays,
    rule: CompiledRule,
    gate: I64Out,
    ceilings: I64Out,
    rows: KeyedRows,
    cell_keys: I64,
    first: int,
    out: U8Out,
) -> int:
    """Add rows from `first` on while there is room, and return the first that was not added.

    `out` takes each row's outcome. An empty gate admits every key. Full cells note their ceilings.
    """
    pane = 0
    for index in range(first, len(out)):
        if not has_room(cells, ROOM_FOR_A_ROW):
            return index
        at = np.uint64(index)
        prefetch_blocks(cells, cell_keys, index, pane)
        if not 0 <= rows.times_ms[at] - pane * rule.pane_ms < rule.pane_ms:
            pane = rows.times_ms[at] // rule.pane_ms
        into_ms = rows.times_ms[at] - pane * rule.pane_ms
        row = _Row(rows.keys[at], cell_keys[at], pane, into_ms, rows.tags[at])
        for nth in range(SAMPLE + 1):
            hashed = _nth_hash(rule, row, rows.elements[at], nth)
            if hashed == HASH_RANGE:
                break
            out[at] |= _offer(cells, history, rule, gate, ceilings, hashed, row)
            if out[at] & _ABOVE_CEILING and rule.counting == Counting.VOLUME:
                break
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
