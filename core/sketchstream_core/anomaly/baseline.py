"""A key's normal level, as a function of its history alone.

Nothing here is a running average, and nothing depends on whether an alert fired. So a baseline is
the same in whatever order its history arrived, and an attack is kept out by its shape: it is
short, and it does not come at the same time on most days.
"""

from typing import NamedTuple

import numpy as np

from sketchstream_core.anomaly.blocks import BlockArrays, find, wide
from sketchstream_core.anomaly.history import STEPS_AN_HOUR, levels_at
from sketchstream_core.anomaly.rule import DOUBLING, LEVELS, CompiledRule
from sketchstream_core.arrays import I64Out
from sketchstream_core.compiled import leaf, routine

DAYS = 14
_WEEK_HOURS = 7 * 24
#: Hours are counted back from the present one, which is 0.
HOURS = 24 * (DAYS + 1)
#: Until the time of day is known, a normal level outlasts an interruption of this many hours.
_MEMORY_HOURS = 3
#: On how many days, at least, a short peak must have come at this time to be normal.
_RECURRENCES = 3


class Past(NamedTuple):
    """The hours before a pane."""

    #: The pane's hour, from the epoch.
    hour: int
    #: The stream was running an hour before the pane.
    warm: bool
    #: A bit for each day back that is of the pane's own kind: a weekday, or part of a weekend.
    like_days: int
    #: By hour: a bit for each five minutes in which the stream had events. 0 is an unknown hour.
    alive: I64Out
    #: By hour, filled by `recall`: a key's highest level, and its lowest but one.
    peaks: I64Out
    lows: I64Out
    #: Working memory: how many hours or days had each level.
    votes: I64Out


def new_past() -> Past:
    alive, peaks, lows = (np.zeros(HOURS, np.int64) for _ in range(3))
    return Past(0, False, 0, alive, peaks, lows, np.zeros(LEVELS, np.int64))


@routine
def recall(history: BlockArrays, past: Past, key: int) -> None:
    at = 0
    for ago in range(HOURS):
        day, hour = divmod(past.hour - ago, 24)
        if hour == 23 or not ago:
            at = find(history, key, day)
        peak = 0
        lowest = LEVELS
        low = LEVELS
        if at and past.alive[ago]:
            first = levels_at(history, at) + hour * STEPS_AN_HOUR
            for step in range(STEPS_AN_HOUR):
                if past.alive[ago] >> step & 1:
                    level = wide(history.octets[np.uint64(first + step)])
                    peak = max(peak, level)
                    low = min(low, max(lowest, level))
                    lowest = min(lowest, level)
        past.peaks[ago] = peak
        past.lows[ago] = min(low, peak)


@leaf
def _held(past: Past, rule: CompiledRule, latest: int, hours: int) -> int:
    """The level that was reached in every one of some hours, from `latest` back."""
    peak = LEVELS
    steady = LEVELS
    complete = True
    for ago in range(latest, latest + hours):
        if ago < HOURS and past.alive[ago]:
            peak = min(peak, past.peaks[ago])
            steady = min(steady, past.lows[ago] + DOUBLING if past.lows[ago] else 0)
        else:
            complete = False
    if complete:
        return peak
    return min(peak, steady) if rule.trusts_start and peak < LEVELS else 0


@routine
def _held_around(past: Past, rule: CompiledRule, latest: int, earliest: int) -> int:
    """The highest level held for long enough through any hour of a range: an opening.

    An attack just short of `hold_hours` touches one clock hour more, so a run needs two more.
    """
    hours = rule.hold_hours + 2
    level = 0
    for start in range(max(1, latest - hours + 1), earliest + 1):
        level = max(level, _held(past, rule, start, hours))
    return level


@routine
def _elect(votes: I64Out, rank: int) -> int:
    """The level at a rank from the lowest, which is 0. The votes are cleared."""
    chosen = 0
    for level in range(LEVELS):
        if rank >= 0 and votes[level]:
            chosen = level
            rank = rank - votes[level]
        votes[level] = 0
    return chosen


@leaf
def _known_hours(past: Past, hours: int) -> int:
    known = 0
    for ago in range(1, hours + 1):
        known += past.alive[ago] != 0
    return known


@leaf
def _voting_days(past: Past) -> int:
    """A bit for each known day of the last week: those of the pane's own kind, if there are any."""
    known = 0
    for day in range(1, 8):
        known |= (past.alive[24 * day] != 0) << day
    return known & past.like_days or known


@leaf
def _peak_around(past: Past, ago: int) -> int:
    beside = max(past.peaks[ago - 1], past.peaks[ago + 1]) - DOUBLING
    return int(max(past.peaks[ago], beside))


@routine
def _peak_on_most(past: Past, voters: int, least_days: int) -> int:
    """The peak that came at this time on most of some days, and on so many at the least."""
    days = 0
    for day in range(1, 8):
        if voters >> day & 1 and past.alive[24 * day]:
            past.votes[_peak_around(past, 24 * day)] += 1
            days += 1
    return _elect(past.votes, min((days - 1) // 2, days - least_days))


@routine
def normal_level(past: Past, rule: CompiledRule) -> int:
    """The highest of: what was held at this time on most days of this kind, what has recurred at
    this time daily or weekly, and what has lately been held.

    The hours on either side count at half their level, which allows for daylight saving.
    """
    voters = _voting_days(past)
    days = 0
    for day in range(1, 8):
        if voters >> day & 1:
            ago = 24 * day
            beside = _held_around(past, rule, ago - 1, ago + 1) - DOUBLING
            past.votes[max(_held_around(past, rule, ago, ago), beside)] += 1
            days += 1
    held = _elect(past.votes, days // 2)
    daily = min(_peak_on_most(past, -1, _RECURRENCES), _peak_on_most(past, voters, 1))
    weekly = min(_peak_around(past, _WEEK_HOURS), _peak_around(past, 2 * _WEEK_HOURS))
    level = max(held, daily, weekly, _peak_on_most(past, voters, _RECURRENCES))
    if past.warm:
        # The pane's own hour is one more, so this is held for `hold_hours` at the least.
        latest = 1 if _known_hours(past, rule.hold_hours + 1) else 0
        level = max(level, _held(past, rule, latest, rule.hold_hours + 1))
        if not days:
            level = max(level, _held_around(past, rule, 1, _MEMORY_HOURS))
    return level


@routine
def usual_level(past: Past, rule: CompiledRule) -> int:
    """The level that a key can be relied on to reach: lately, and at this time on most days."""
    hours = _known_hours(past, 2 * rule.hold_hours)
    for ago in range(1, 2 * rule.hold_hours + 1):
        past.votes[past.lows[ago]] += past.alive[ago] != 0
    level = _elect(past.votes, hours // 2) if hours else past.lows[0]
    days = 0
    voters = _voting_days(past)
    for day in range(1, 8):
        if voters >> day & 1:
            ago = 24 * day
            days += 1
            low = past.lows[ago]
            for near in (ago - 1, ago + 1):
                low = min(low, past.lows[near]) if past.alive[near] else low
            past.votes[low] += 1
    if days:
        level = min(level, _elect(past.votes, (days - 1) // 2))
    # The end of an attack is no collapse.
    return min(level, normal_level(past, rule))
