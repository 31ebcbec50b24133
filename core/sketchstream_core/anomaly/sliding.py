"""The count of a key in every window that ends in one pane, from the cells that it overlaps."""

import math
from typing import NamedTuple

import numpy as np

from sketchstream_core.anomaly.blocks import SIZE, BlockArrays, find
from sketchstream_core.anomaly.cells import (
    ENTRIES,
    EVENTS,
    HASH_RANGE,
    SAMPLE,
    SLOTS,
    TAGS,
    parts_of,
    sampling,
)
from sketchstream_core.anomaly.rule import ANSWERED, MAYBE, Counting
from sketchstream_core.arrays import I32, BoolOut, I32Out, I64Out
from sketchstream_core.compiled import kernel, leaf, routine
from sketchstream_core.distinct.bounds import Z_95, population_bound, whole_counts

#: An element of the union is four words. Windows that end before slot UNTIL hold it from an
#: earlier pane, and those that end at slot FROM or later hold it from the last one.
_HASH, _UNTIL, _FROM, _TAG = range(4)
#: How many samples a systematic sample of events can be out by.
_EVENTS_SLACK = 4.0
#: Below this the normal approximation is too bold.
_FEWEST_SAMPLES = 4


class Sweep(NamedTuple):
    """Working memory, and the result of `sweep`."""

    #: By slot: the sampled elements in the window that ends with it.
    samples: I64Out
    #: By slot: whether an element is known to have been seen in it.
    active: BoolOut
    union: I32Out
    members: I32Out


def new_sweep(panes: int) -> Sweep:
    """For windows of up to this many panes."""
    union = np.empty(4 << (2 * (panes + 1) * SAMPLE).bit_length(), np.int32)
    samples, active = np.zeros(SLOTS + 1, np.int64), np.zeros(SLOTS, np.bool_)
    return Sweep(samples, active, union, np.zeros(TAGS, np.int32))


@leaf
def _merge(words: I32, at: int, union: I32Out, size: int, limit: int, age: int, span: int) -> None:
    for entry in range(at + ENTRIES, at + words[at + SIZE], 2):
        hashed = words[entry]
        if hashed >= limit:
            break
        first, last, tag = parts_of(words[entry + 1])
        held = 4 * hashed & (size - 1)
        while union[held + _HASH] != hashed:
            if union[held + _HASH] < 0:
                union[held + _HASH], union[held + _UNTIL] = hashed, 0
                union[held + _FROM], union[held + _TAG] = SLOTS, 0
            else:
                held = (held + 4) & (size - 1)
        union[held + _TAG] = max(union[held + _TAG], tag)
        if age:
            union[held + _UNTIL] = max(union[held + _UNTIL], last if age == span else SLOTS)
        else:
            union[held + _FROM] = first


@leaf
def _member(hashed: int, tag: int) -> int:
    return (hashed ^ tag) & (TAGS - 1)


@leaf
def _busiest_member(work: Sweep, size: int) -> int:
    busiest = 0
    for held in range(0, size, 4):
        if work.union[held + _HASH] >= 0:
            member = _member(work.union[held + _HASH], work.union[held + _TAG])
            work.members[member] += 1
            if (work.members[member], member) > (work.members[busiest], busiest):
                busiest = member
    for held in range(0, size, 4):
        work.members[_member(work.union[held + _HASH], work.union[held + _TAG])] = 0
    return busiest


@leaf
def _counts(counting: int, hashed: int, tag: int, busiest: int, trusted: bool) -> bool:
    if counting == Counting.ATTEMPTS:
        return tag != ANSWERED and (tag != MAYBE or trusted)
    return counting != Counting.SPREAD or _member(hashed, tag) != busiest


@leaf
def _accumulate(work: Sweep, size: int, counting: int, busiest: int, trusted_slot: int) -> None:
    union, samples = work.union, work.samples
    for slot in range(SLOTS):
        samples[slot], work.active[slot] = 0, False
    for held in range(0, size, 4):
        hashed, until, since = union[held + _HASH], union[held + _UNTIL], union[held + _FROM]
        trusted = (0 if until else since) <= trusted_slot
        if hashed >= 0 and _counts(counting, hashed, union[held + _TAG], busiest, trusted):
            samples[0] += 1
            samples[min(until, since)] -= 1
            samples[since] += 1
    for slot in range(1, SLOTS):
        samples[slot] += samples[slot - 1]


@routine
def sweep(
    cells: BlockArrays,
    work: Sweep,
    counting: int,
    key: int,
    pane: int,
    span: int,
    back: int,
    trusted_slot: int,
) -> tuple[float, int]:
    """Count windows of `span` panes, leaving out what lies over `back` panes before this one.

    An attempt that is MAYBE answered counts if it came no later than `trusted_slot`. Returns the
    sampling rate, and a count that the window ending at the last active slot is certain to reach.
    """
    words, limit, rate, size, held = cells.words, HASH_RANGE, 1.0, 16, 0
    for age in range(back + 1):
        at = find(cells, key, pane - age)
        if at:
            its_limit, its_rate = sampling(words, at)
            if its_limit < limit:
                limit, rate = its_limit, its_rate
            held += words[at + SIZE] - ENTRIES
    while size < 3 * held:
        size *= 2
    for index in range(0, size, 4):
        work.union[index + _HASH] = -1
    own = 0
    for age in range(back, -1, -1):
        own = find(cells, key, pane - age)
        if own:
            _merge(words, own, work.union, size, limit, age, span)
    busiest = _busiest_member(work, size) if counting == Counting.SPREAD else -1
    _accumulate(work, size, counting, busiest, trusted_slot)
    certain = 0
    for entry in range(own + ENTRIES, own + words[own + SIZE] if own else 0, 2):
        first, last, tag = parts_of(words[entry + 1])
        # An answer to a MAYBE could lie in another cell.
        certain += _counts(counting, words[entry], tag, busiest, False)
        if _counts(counting, words[entry], tag, busiest, True):
            work.active[first] = work.active[last] = True
    return rate, max(certain, words[own + EVENTS] if own else 0)


@leaf
def samples_needed(counting: int, threshold: int, rate: float) -> int:
    """The fewest samples whose lower bound reaches the threshold."""
    if rate == 1.0:
        return threshold
    expected = threshold * rate
    margin = Z_95 * math.sqrt(expected * (1.0 - rate)) + 0.5
    if counting == Counting.EVENTS:
        margin = _EVENTS_SLACK
    return min(threshold, max(_FEWEST_SAMPLES, math.ceil(expected + margin)))


@routine
def bounded(counting: int, samples: int, rate: float, certain: int) -> tuple[int, int, int]:
    """The count that some samples stand for, with its 95% bounds."""
    if rate == 1.0:
        return samples, samples, samples
    low = population_bound(samples - 0.5, rate, -Z_95)
    high = population_bound(samples + 0.5, rate, Z_95)
    if counting == Counting.EVENTS:
        low, high = (samples - _EVENTS_SLACK) / rate, (samples + _EVENTS_SLACK) / rate
    return whole_counts(samples / rate, low, high, max(samples, certain))


@kernel
def count_windows(
    cells: BlockArrays,
    work: Sweep,
    counting: int,
    key: int,
    span: int,
    ends: I64Out,
    figures: I64Out,
) -> None:
    """Three figures for each window: count, low, high. `ends` counts slots from the epoch."""
    swept, rate = 0, 1.0
    for index in range(len(ends)):
        pane, slot = divmod(ends[index], SLOTS)
        if not index or pane != swept:
            swept, rate = (
                pane,
                sweep(cells, work, counting, key, pane, span, span, SLOTS)[0],
            )
        count, low, high = bounded(counting, work.samples[slot], rate, 0)
        figures[3 * index], figures[3 * index + 1], figures[3 * index + 2] = count, low, high
