"""The largest or fastest-growing keys of a shard, found a range of hashes at a time."""

from typing import Literal

import msgspec
import numpy as np

from sketchstream.counts.counter import MetricCounter
from sketchstream.counts.figures import Figures, figures_of, no_figures
from sketchstream.counts.key_search import KeySearch, found_in, next_slice
from sketchstream_core.arrays import I64, Bool
from sketchstream_core.windows.calendar import Span
from sketchstream_core.windows.cells import HASHES, Cells, concatenate
from sketchstream_core.windows.estimates import estimate
from sketchstream_core.windows.grouping import Groups, group
from sketchstream_core.windows.merging import merge_groups

_BUCKETS = 2**17
LOWEST_SCORE = -(2**62)
RankBy = Literal["distinct", "events"]


class LeadersRequest(msgspec.Struct, array_like=True):
    """Asks for the keys with the highest count over `spans`, less their count over `previous`."""

    metric: str
    spans: list[Span]
    previous: list[Span]
    by: RankBy
    count: int
    #: Only higher scores are wanted.
    to_beat: int = LOWEST_SCORE
    from_hash: int = 0
    search: KeySearch = KeySearch()


class Leader(msgspec.Struct, array_like=True):
    """A key with its score. Ties go by hash, which no shard count or order of events changes."""

    score: int
    key_hash: int
    key: bytes
    figures: Figures
    previous: Figures


class Leaders(msgspec.Struct, array_like=True):
    """The best keys in one range of hashes."""

    leaders: list[Leader]
    #: Where to go on from, unless every key has been looked at.
    next_hash: int | None


def find_leaders(counter: MetricCounter, request: LeadersRequest) -> Leaders:
    spans = [*request.spans, *request.previous]
    # The first slice is thin, since it has no score to beat that would rule keys out.
    thinness = 1 if request.from_hash else 6
    hashes = next_slice(counter, spans, request.search, request.from_hash, thinness)
    cells = now = found_in(counter, request.spans, request.search, hashes)
    if request.previous:
        cells = concatenate([now, found_in(counter, request.previous, request.search, hashes)])
    current = np.arange(cells.size) < now.size
    hopeful = _hopeful_rows(cells, current, request.to_beat)
    contest = _Contest(counter, request, cells.take(hopeful), current[hopeful])
    return Leaders(contest.leaders(), hashes.high if hashes.high < HASHES else None)


def _hopeful_rows(cells: Cells, current: Bool, to_beat: int) -> I64:
    """Leaves out, without sorting, the keys in buckets that have too few events altogether."""
    buckets = cells.positions.view(np.int64) & (_BUCKETS - 1)
    events = np.bincount(buckets, cells.events * current)
    return np.flatnonzero((events > max(to_beat, 0)).take(buckets))


class _Contest:
    """Events are cheap to add up, and no score exceeds them, so few sketches are merged."""

    def __init__(
        self, counter: MetricCounter, request: LeadersRequest, cells: Cells, current: Bool
    ) -> None:
        self._counter = counter
        self._request = request
        self._cells = cells._replace(positions=cells.hashes)
        self._keys = cells.keys
        self._now = group(self._cells.positions, self._keys)
        self._before = Groups(self._now.order[:0], self._now.starts * 0, self._now.ends * 0)
        if request.previous:
            self._before = self._now.among(~current)
            self._now = self._now.among(current)

    def leaders(self) -> list[Leader]:
        events = self._now.sums(self._cells.events)
        entrants = self._entrants(events)
        scores = self._scores(entrants, events)
        best = np.flatnonzero(scores > self._request.to_beat)
        best = np.sort(best[(-scores[best]).argsort(kind="stable")[: self._request.count]])
        winners = entrants[best]
        heads = self._now.take(winners).heads
        columns = (
            scores[best].tolist(),
            self._cells.positions[heads].tolist(),
            self._keys.take(heads).values(),
            self._figures(self._now.take(winners)),
            self._figures(self._before.take(winners)),
        )
        return list(map(Leader, *columns))

    def _entrants(self, events: I64) -> I64:
        """The keys that could be among the leaders."""
        request = self._request
        entrants = np.flatnonzero(events > max(request.to_beat, 0))
        if len(entrants) <= 4 * request.count:
            return entrants
        busiest = entrants[events[entrants].argpartition(-request.count)[-request.count :]]
        return np.compress(events[entrants] >= self._scores(busiest, events).min(), entrants)

    def _scores(self, keys: I64, events: I64) -> I64:
        if self._request.by == "events":
            return events[keys] - self._before.take(keys).sums(self._cells.events)
        return self._distinct(self._now.take(keys)) - self._distinct(self._before.take(keys))

    def _distinct(self, groups: Groups) -> I64:
        counts = np.zeros(len(groups.starts), np.int64)
        counts[groups.ends > groups.starts] = estimate(self._counter.shape, self._merge(groups))[
            :, 0
        ]
        return counts

    def _figures(self, groups: Groups) -> list[Figures]:
        metric = self._counter.metric
        found = iter(figures_of(metric, self._merge(groups)))
        return [next(found) if size else no_figures(metric) for size in groups.ends - groups.starts]

    def _merge(self, groups: Groups) -> Cells:
        filled = groups.take(groups.ends > groups.starts)
        return merge_groups(self._counter.shape, self._cells, self._keys, filled)
