"""Queries that set periods side by side: change, actives and retention."""

import asyncio
from itertools import pairwise

from msgspec.structs import asdict

from sketchstream.counts import answers
from sketchstream.counts.calendar_periods import boundary, whole_months
from sketchstream.counts.metric_reader import Audience, MetricReader
from sketchstream.counts.queries import as_sketch, change_margins, count_over, or_latest
from sketchstream.counts.ranges import Range
from sketchstream_core.distinct import Sketch
from sketchstream_core.windows.calendar import DAY

#: A share can be read if its bounds span no more than this; and no more than the share itself,
#: unless they are so narrow that "about none" is a fair reading.
_WIDEST_SPAN = 0.1
_NARROW_SPAN = 0.02


async def change(source: MetricReader, audience: Audience, asked: Range) -> answers.PeriodChange:
    """Whole months are compared with as many whole months."""
    timeline = await source.timeline()
    period = or_latest(timeline, asked, DAY)
    before = timeline.before(period)
    if months := whole_months(source.calendar, period.start, period.end):
        before = timeline.cover(
            boundary(source.calendar, "1mo", period.start, -months), period.start
        )
    current, _ = await count_over(source, audience, period)
    previous, _ = await count_over(source, audience, before)
    difference = current.distinct - previous.distinct
    below, above = change_margins(current, previous)
    return answers.PeriodChange(
        metric=source.name,
        current=current,
        previous=previous,
        change=difference,
        change_low=difference - below,
        change_high=difference + above,
    )


async def actives(source: MetricReader, audience: Audience, until: str | None) -> answers.Actives:
    timeline = await source.timeline()
    last_minute = timeline.minutes(Range(end=until))[1] - 1
    end = boundary(source.calendar, "1d", last_minute, 1)

    async def over(days: int) -> answers.PeriodCount:
        start = boundary(source.calendar, "1d", last_minute, 1 - days)
        return (await count_over(source, audience, timeline.cover(start, end)))[0]

    return answers.Actives(
        metric=source.name, daily=await over(1), weekly=await over(7), monthly=await over(30)
    )


async def retention(
    source: MetricReader, audience: Audience, window: str, periods: int, until: str | None
) -> answers.Retention:
    """Periods from before the first event are left out."""
    timeline = await source.timeline()
    last_minute = timeline.minutes(Range(end=until))[1] - 1
    starts = [boundary(source.calendar, window, last_minute, at) for at in range(1 - periods, 2)]
    cohorts: list[tuple[answers.PeriodCount, Sketch]] = []
    for start, end in pairwise(starts):
        if timeline.first and end > timeline.first:
            count, cells = await count_over(source, audience, timeline.cover(start, end))
            cohorts.append((count, as_sketch(source, cells)))
    items = []
    for place, (count, sketch) in enumerate(cohorts):
        returns = []
        for _, later in cohorts[place + 1 :]:
            returns.append(_return(answers.Part(*sketch.intersection(later)), count.distinct))
            await asyncio.sleep(0)
        items.append(answers.Cohort(returns=returns, **asdict(count)))
    return answers.Retention(metric=source.name, window=window, items=items)


def _return(shared: answers.Part, cohort: int) -> answers.Return:
    share = min(shared.distinct / max(cohort, 1), 1.0)
    span = (shared.high - shared.low) / max(cohort, 1)
    readable = span <= min(max(share, _NARROW_SPAN), _WIDEST_SPAN)
    return answers.Return(shared.distinct, shared.low, shared.high, share, readable)
