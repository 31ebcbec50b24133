"""Counts over any range, merged from the panes of every shard that has a part in them."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from msgspec import UNSET
from msgspec.structs import asdict

from sketchstream.config import Config
from sketchstream.config.metrics import WINDOW_MINUTES, BreakdownConfig
from sketchstream.counts import answers
from sketchstream.counts.calendar_periods import CALENDAR_WINDOWS, boundaries_of
from sketchstream.counts.figures import Figures, figures_of, no_figures
from sketchstream.counts.key_search import KeySearch
from sketchstream.counts.leaders import Leader, LeadersRequest, RankBy
from sketchstream.counts.metric_reader import Audience, MetricReader
from sketchstream.counts.ranges import Period, Range, Timeline
from sketchstream.counts.records import WINDOW_NAMES
from sketchstream.errors import UsageError
from sketchstream.streams.cluster import Cluster
from sketchstream_core.distinct import SKETCHES, Sketch
from sketchstream_core.windows.calendar import DAY, Span
from sketchstream_core.windows.cells import NO_CELLS, Cells
from sketchstream_core.windows.estimates import add_to_sketch

#: A series takes the shortest window that gives at most this many points, unless one is named.
USUAL_POINTS = 360
MAX_POINTS = 10_080
_POINTS_AT_ONCE = 120
_ALL_KEYS = KeySearch()


def dimensions_of(config: Config, metric: str) -> list[str]:
    """The breakdowns that a metric keeps."""
    derived = (each for each in config.metrics.values() if isinstance(each, BreakdownConfig))
    kept = (each for each in derived if each.parent == metric and each.enabled)
    return [each.dimension for each in kept if not each.per_key]


async def describe(cluster: Cluster, name: str) -> answers.MetricInfo:
    source = MetricReader(cluster, name)
    extents = await source.extents()
    metric = source.metric
    timeline = Timeline(source.calendar, extents, source.complete_from_ms)
    late = sum((Counter(extent.late_by_window) for extent in extents), Counter[int]())
    held = [timeline.first, timeline.end]
    first, latest = source.calendar.spell(held) if timeline.end else (None, None)
    return answers.MetricInfo(
        name=name,
        stream=metric.stream,
        key=list(metric.key),
        count=list(metric.count),
        filter=list(metric.filter),
        value=metric.value,
        breakdowns=dimensions_of(cluster.config, name),
        page_views=cluster.config.streams[metric.stream].page_views,
        sketch=metric.sketch,
        precision=metric.sketch_precision,
        windows=list(metric.ordered_windows),
        time_zone=cluster.config.time_zone,
        first=first,
        latest=latest,
        events=sum(extent.events for extent in extents),
        late_events={WINDOW_NAMES[window]: late[window] for window in timeline.kept_from},
        max_keys=metric.max_keys,
        unkeyed_events=timeline.unkeyed,
        complete_from=timeline.complete_from,
    )


async def count(source: MetricReader, audience: Audience, asked: Range) -> answers.Count:
    counted, _ = await count_over(source, audience, (await source.timeline()).period(asked))
    return answers.Count(metric=source.name, **asdict(counted))


async def sketch(source: MetricReader, audience: Audience, asked: Range) -> Sketch:
    cells, _ = await source.union(audience, (await source.timeline()).period(asked).spans)
    return as_sketch(source, cells)


async def series(
    source: MetricReader, audience: Audience, asked: Range, window_name: str | None
) -> answers.Series:
    timeline = await source.timeline()
    calendar = source.calendar
    if window_name in CALENDAR_WINDOWS:
        return await _calendar_series(source, audience, timeline, asked, window_name)
    span, covered = _series_span(timeline, asked, window_name)
    boundaries = calendar.boundaries(span).tolist()
    found: dict[int, Figures] = {}
    for start, end in pairwise([*boundaries[:-1:_POINTS_AT_ONCE], span.end]):
        cells, _ = await source.union(audience, [Span(span.window, start, end)], by_pane=True)
        found.update(zip(cells.panes.tolist(), figures_of(source.metric, cells), strict=True))
    nothing = no_figures(source.metric)
    times = pairwise(calendar.spell(boundaries))
    items = [
        answers.Point(start=start, end=end, **asdict(found.get(pane, nothing)))
        for pane, (start, end) in zip(boundaries, times, strict=False)
    ]
    return _series(source, audience, WINDOW_NAMES[span.window], items, covered)


async def _calendar_series(
    source: MetricReader, audience: Audience, timeline: Timeline, asked: Range, window_name: str
) -> answers.Series:
    """Weeks or months, each merged from the panes in it."""
    start, end = timeline.minutes(asked)
    boundaries = boundaries_of(source.calendar, window_name, start, end)
    nothing = no_figures(source.metric)
    items = []
    complete = True
    for first, last in pairwise(boundaries):
        period = timeline.cover(first, last)
        complete &= period.covered.complete
        is_counted = period.spans and first < timeline.end and last > timeline.first
        cells = (await source.union(audience, period.spans))[0] if is_counted else NO_CELLS
        figures = figures_of(source.metric, cells)[0] if cells.size else nothing
        opens, closes = source.calendar.spell([first, last])
        items.append(answers.Point(start=opens, end=closes, **asdict(figures)))
    covered = timeline.spell(boundaries[0], boundaries[-1], complete=complete)
    return _series(source, audience, window_name, items, covered)


def _series(
    source: MetricReader,
    audience: Audience,
    window: str,
    items: list[answers.Point],
    covered: answers.Covered,
) -> answers.Series:
    return answers.Series(
        metric=source.name,
        keys=list(audience.keys),
        prefix=audience.prefix or UNSET,
        window=window,
        items=items,
        **asdict(covered),
    )


async def top(
    source: MetricReader,
    asked: Range,
    by: RankBy,
    limit: int,
    offset: int,
    search: KeySearch = _ALL_KEYS,
) -> answers.Top:
    timeline = await source.timeline()
    period = timeline.period(asked)
    found = await source.leaders(
        LeadersRequest(source.name, period.spans, [], by, offset + limit + 1, search=search)
    )
    page = found[offset : offset + limit]
    return answers.Top(
        metric=source.name,
        items=[answers.KeyCount(key=_text(each), **asdict(each.figures)) for each in page],
        next_offset=offset + limit if len(found) > offset + limit else None,
        unkeyed_events=timeline.unkeyed,
        **asdict(period.covered),
    )


async def trending(
    source: MetricReader, asked: Range, by: RankBy, limit: int, offset: int
) -> answers.Trending:
    """Without a range, the latest hour of the data."""
    timeline = await source.timeline()
    period = or_latest(timeline, asked, 60)
    before = timeline.before(period)
    request = LeadersRequest(source.name, period.spans, before.spans, by, offset + limit + 1)
    found = await source.leaders(request)
    return answers.Trending(
        metric=source.name,
        previous=before.covered,
        items=[_trend(each, by) for each in found[offset : offset + limit]],
        next_offset=offset + limit if len(found) > offset + limit else None,
        unkeyed_events=timeline.unkeyed,
        **asdict(period.covered),
    )


async def overlap(
    source: MetricReader, keys: Sequence[str], asked: Range, other: Range
) -> answers.Overlap:
    """Two keys, or else two periods. Unless named, those are the latest day and the one before."""
    timeline = await source.timeline()
    if len(keys) == 2:
        sides = ([keys[0]], [keys[1]])
        period = timeline.period(asked)
        other_period = timeline.period(other) if other.given else period
    else:
        sides = (list(keys), list(keys))
        period = or_latest(timeline, asked, DAY)
        other_period = timeline.period(other) if other.given else timeline.before(period)
    a, a_cells = await count_over(source, Audience(sides[0]), period)
    b, b_cells = await count_over(source, Audience(sides[1]), other_period)
    a_sketch = as_sketch(source, a_cells)
    b_sketch = as_sketch(source, b_cells)
    shared = answers.Part(*a_sketch.intersection(b_sketch))
    only_a = a_sketch.difference(b_sketch)
    only_b = b_sketch.difference(a_sketch)
    a_sketch.merge(b_sketch)
    union = answers.Part(*a_sketch.estimate())
    return answers.Overlap(
        metric=source.name,
        a=a,
        b=b,
        shared=shared,
        only_a=answers.Part(*only_a),
        only_b=answers.Part(*only_b),
        union=union,
        jaccard=min(shared.distinct / max(union.distinct, 1), 1.0),
    )


async def count_over(
    source: MetricReader, audience: Audience, period: Period
) -> tuple[answers.PeriodCount, Cells]:
    cells, unkeyed = await source.union(audience, period.spans)
    figures = figures_of(source.metric, cells)[0] if cells.size else no_figures(source.metric)
    figures.high += unkeyed
    covered = asdict(period.covered)
    covered["complete"] &= not unkeyed
    prefix = audience.prefix or UNSET
    count = answers.PeriodCount(
        keys=list(audience.keys), prefix=prefix, **asdict(figures), **covered
    )
    return count, cells


def as_sketch(source: MetricReader, cells: Cells) -> Sketch:
    merged = SKETCHES[source.metric.sketch](source.metric.sketch_precision)
    add_to_sketch(merged, cells)
    return merged


def or_latest(timeline: Timeline, asked: Range, minutes: int) -> Period:
    start, end = timeline.minutes(asked)
    return timeline.cover(start if asked.given else end - minutes, end)


def _series_span(
    timeline: Timeline, asked: Range, window_name: str | None
) -> tuple[Span, answers.Covered]:
    start, end = timeline.minutes(asked)
    names = [WINDOW_NAMES[window] for window in timeline.kept_from]
    if not names or window_name not in (None, *names):
        known = ", ".join([*names, *CALENDAR_WINDOWS]) if names else "none"
        raise UsageError(f"this metric's windows over time are: {known}")
    suitable = (
        window
        for window in timeline.kept_from
        if end - start <= USUAL_POINTS * window and timeline.holds_all_from(window, start)
    )
    window = WINDOW_MINUTES[window_name] if window_name else next(suitable, max(timeline.kept_from))
    first = max(timeline.calendar.start_of(window, start), timeline.kept_from[window])
    last = timeline.calendar.round_up(window, end)
    complete = timeline.holds_all_from(window, start)
    if last - first > MAX_POINTS * window:
        if asked.start or asked.last_ms:
            raise UsageError(
                f"a series has at most {MAX_POINTS} points: take a shorter range or a longer window"
            )
        first = timeline.calendar.round_up(window, last - MAX_POINTS * window)
        complete = False
    first = min(first, last)
    return Span(window, first, last), timeline.spell(first, last, complete=complete)


def change_margins(now: Figures, before: Figures) -> tuple[int, int]:
    """How far below and above its estimate a change in the distinct count may lie.

    As for independent errors. Shared elements make the two err alike, which only helps.
    """
    below = math.hypot(now.distinct - now.low, before.high - before.distinct)
    above = math.hypot(now.high - now.distinct, before.distinct - before.low)
    return math.ceil(below), math.ceil(above)


def _trend(leader: Leader, by: RankBy) -> answers.Trend:
    now = leader.figures
    before = leader.previous
    below, above = change_margins(now, before) if by == "distinct" else (0, 0)
    return answers.Trend(
        key=_text(leader),
        previous=before,
        change=leader.score,
        change_low=leader.score - below,
        change_high=leader.score + above,
        **asdict(now),
    )


def _text(leader: Leader) -> str:
    return leader.key.decode(errors="replace")
