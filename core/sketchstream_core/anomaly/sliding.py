"""The count of a key in every window that ends in one pane, from the cells that it overlaps.

`sweep` goes through four steps: agree on one sampling rate for the cells; merge them into a union
of elements; strike out the elements that were answered; and add up what is left, slot by slot.
"""

import math
from typing import NamedTuple

import numpy as np

from sketchstream_core.anomaly.blocks import SIZE, BlockArrays, find, wide
from sketchstream_core.anomaly.cells import (
    ENTRIES,
    EVENTS,
    HASH_RANGE,
    MEMBERS,
    SAMPLE,
    SLOTS,
    TAGS,
    answers_key,
    parts_of,
    sampling,
)
from sketchstream_core.anomaly.rule import (
    ANSWERED,
    ANSWERS_A_SAMPLE,
    SAMPLED_ANSWER,
    UNANSWERED,
    Counting,
)
from sketchstream_core.arrays import I32, BoolOut, I32Out, I64Out
from sketchstream_core.compiled import kernel, leaf, routine
from sketchstream_core.distinct.bounds import Z_95, population_bound, whole_counts

#: An element of the union is four words. Windows that end before slot UNTIL hold it from an
#: earlier pane, and those that end at slot FROM or later hold it from the last one.
_HASH, _UNTIL, _FROM, _TAG = range(4)
#: In the union, the tag of an element that was answered: this, plus the answer's evidence.
_STRUCK_OUT = TAGS
#: How an element stands: it counts; it will once no answer can come; it was answered; it belongs
#: to the busiest member.
_COUNTS, _AWAITS_ANSWER, _WAS_ANSWERED, _LEFT_OUT = range(4)
#: How many samples a systematic sample of events can be out by.
_EVENTS_SLACK = 4.0
#: Below this the normal approximation is too bold.
_FEWEST_SAMPLES = 4


class WindowCounts(NamedTuple):
    """The result of `sweep`, and its working memory."""

    #: By slot: the sampled elements that count in the window that ends with it.
    samples: I64Out
    #: By slot: those that were answered instead.
    answers: I64Out
    #: By slot: whether an element is known to have been seen in it.
    active: BoolOut
    union: I32Out
    members: I32Out


def new_window_counts(panes: int) -> WindowCounts:
    """For windows of up to this many panes."""
    return WindowCounts(
        samples=np.zeros(SLOTS + 1, np.int64),
        answers=np.zeros(SLOTS + 1, np.int64),
        active=np.zeros(SLOTS, np.bool_),
        union=np.empty(4 << (4 * (panes + 3) * SAMPLE).bit_length(), np.int32),
        members=np.zeros(MEMBERS, np.int32),
    )


@routine
def _common_sampling(cells: BlockArrays, key: int, first: int, last: int) -> tuple[int, float, int]:
    """The hash limit and the rate that hold for all of a key's cells in a range of panes, and the
    number of words in their entries."""
    limit = HASH_RANGE
    rate = 1.0
    held = 0
    for pane in range(first, last + 1):
        at = find(cells, key, pane)
        if at:
            its_limit, its_rate = sampling(cells.words, at)
            if its_limit < limit:
                limit = its_limit
                rate = its_rate
            held += cells.words[at + SIZE] - ENTRIES
    return limit, rate, held


@leaf
def _place(union: I32Out, size: int, hashed: int) -> int:
    """Where an element is in the union, or else the free place that it would take."""
    held = 4 * hashed & (size - 1)
    while union[held + _HASH] != hashed and union[held + _HASH] >= 0:
        held = (held + 4) & (size - 1)
    return held


@routine
def _merge(words: I32, at: int, union: I32Out, size: int, limit: int, age: int, span: int) -> None:
    for entry in range(at + ENTRIES, at + words[at + SIZE] if at else 0, 2):
        hashed = wide(words[entry])
        if hashed >= limit:
            break
        first, last, tag = parts_of(words[entry + 1])
        held = _place(union, size, hashed)
        if union[held + _HASH] < 0:
            union[held + _HASH] = hashed
            union[held + _UNTIL] = union[held + _TAG] = 0
            union[held + _FROM] = SLOTS
        union[held + _TAG] = max(union[held + _TAG], tag)
        if age:
            union[held + _UNTIL] = max(union[held + _UNTIL], last if age == span else SLOTS)
        else:
            union[held + _FROM] = min(union[held + _FROM], first)


@leaf
def _strike_out(words: I32, at: int, union: I32Out, size: int) -> None:
    for entry in range(at + ENTRIES, at + words[at + SIZE] if at else 0, 2):
        held = _place(union, size, wide(words[entry]))
        if union[held + _HASH] >= 0:
            union[held + _TAG] = _STRUCK_OUT + parts_of(words[entry + 1])[2]


@leaf
def _member(hashed: int, tag: int) -> int:
    return (hashed ^ tag) & (MEMBERS - 1)


@leaf
def _busiest_member(work: WindowCounts, size: int) -> int:
    busiest = 0
    for held in range(0, size, 4):
        if work.union[held + _HASH] >= 0 and work.union[held + _TAG] < _STRUCK_OUT:
            member = _member(work.union[held + _HASH], work.union[held + _TAG])
            work.members[member] += 1
            if (work.members[member], member) > (work.members[busiest], busiest):
                busiest = member
    for held in range(0, size, 4):
        work.members[_member(work.union[held + _HASH], work.union[held + _TAG])] = 0
    return busiest


@leaf
def _standing(counting: int, hashed: int, tag: int, busiest: int) -> int:
    if counting < Counting.ATTEMPTS:
        return _COUNTS
    if tag >= _STRUCK_OUT:
        return _WAS_ANSWERED
    if counting == Counting.SPREAD:
        if _member(hashed, tag) == busiest:
            return _LEFT_OUT
        return _COUNTS if tag & MEMBERS else _AWAITS_ANSWER
    # Version 1 kept answers in the key's own cell.
    if tag >= ANSWERED:
        return _WAS_ANSWERED
    return _COUNTS if tag == UNANSWERED else _AWAITS_ANSWER


@leaf
def _add_up(work: WindowCounts, size: int, counting: int, busiest: int, trusted_slot: int) -> None:
    union = work.union
    for slot in range(SLOTS):
        work.samples[slot] = work.answers[slot] = 0
    for held in range(0, size, 4):
        if union[held + _HASH] < 0:
            continue
        until = union[held + _UNTIL]
        since = union[held + _FROM]
        standing = _standing(counting, union[held + _HASH], union[held + _TAG], busiest)
        waits = standing == _AWAITS_ANSWER and (0 if until else since) > trusted_slot
        if standing != _LEFT_OUT and not waits:
            changes = work.answers if standing == _WAS_ANSWERED else work.samples
            weight = ANSWERS_A_SAMPLE if union[held + _TAG] == _STRUCK_OUT + SAMPLED_ANSWER else 1
            changes[0] += weight
            changes[min(until, since)] -= weight
            changes[since] += weight
    for slot in range(1, SLOTS):
        work.samples[slot] += work.samples[slot - 1]
        work.answers[slot] += work.answers[slot - 1]


@leaf
def _mark_active(
    words: I32, at: int, work: WindowCounts, size: int, counting: int, busiest: int
) -> int:
    """Note the slots in which the last pane's cell saw something that counts. Returns how many of
    its elements are certain to."""
    for slot in range(SLOTS):
        work.active[slot] = False
    certain = 0
    for entry in range(at + ENTRIES, at + words[at + SIZE] if at else 0, 2):
        first, last, tag = parts_of(words[entry + 1])
        held = _place(work.union, size, wide(words[entry]))
        if work.union[held + _HASH] >= 0 and work.union[held + _TAG] >= _STRUCK_OUT:
            continue
        standing = _standing(counting, words[entry], tag, busiest)
        certain += standing == _COUNTS
        if standing in (_COUNTS, _AWAITS_ANSWER):
            work.active[first] = work.active[last] = True
    return max(certain, words[at + EVENTS] if at else 0)


@routine
def sweep(
    cells: BlockArrays,
    work: WindowCounts,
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
    words = cells.words
    answers = answers_key(key)
    # An answer may be logged a little before or after its attempt, and so in the next pane.
    margin = 0 if counting == Counting.VOLUME else 1
    first = pane - back
    limit, rate, held = _common_sampling(cells, key, first, pane)
    its_limit, its_rate, answered = _common_sampling(cells, answers, first - margin, pane + margin)
    if its_limit < limit:
        limit = its_limit
        rate = its_rate

    size = 16
    while size < 3 * (held + answered):
        size *= 2
    for index in range(0, size, 4):
        work.union[index + _HASH] = -1
    for age in range(back + 1):
        _merge(words, find(cells, key, pane - age), work.union, size, limit, age, span)
        _merge(words, find(cells, answers, pane - age), work.union, size, limit, age, span)
    for near in range(first - margin, pane + margin + 1):
        _strike_out(words, find(cells, answers, near), work.union, size)

    busiest = _busiest_member(work, size) if counting == Counting.SPREAD else -1
    _add_up(work, size, counting, busiest, trusted_slot)
    certain = _mark_active(words, find(cells, key, pane), work, size, counting, busiest)
    return rate, 0 if answered else certain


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
        low = (samples - _EVENTS_SLACK) / rate
        high = (samples + _EVENTS_SLACK) / rate
    return whole_counts(samples / rate, low, high, max(samples, certain))


@kernel
def count_windows(
    cells: BlockArrays,
    work: WindowCounts,
    counting: int,
    key: int,
    span: int,
    ends: I64Out,
    figures: I64Out,
) -> None:
    """Three figures for each window: count, low, high. `ends` counts slots from the epoch."""
    swept = 0
    rate = 1.0
    for index in range(len(ends)):
        pane, slot = divmod(ends[index], SLOTS)
        if not index or pane != swept:
            swept = pane
            rate, _ = sweep(cells, work, counting, key, pane, span, span, SLOTS)
        count, low, high = bounded(counting, work.samples[slot], rate, 0)
        figures[3 * index] = count
        figures[3 * index + 1] = low
        figures[3 * index + 2] = high
