"""Counts that move to another number of shards."""

import pytest

from tests.support.counts import counting, exact_counts, published_counts, random_views


@pytest.mark.usefixtures("small_leaves")
@pytest.mark.parametrize(("before", "after"), [(4, 7), (4, 1), (1, 3)])
async def test_all_counts_are_published_again_and_later_events_join_them(tmp_path, before, after):
    events = random_views(5, 3000, items=300, seconds=4000)
    async with counting(tmp_path, shards=before) as harness:
        await harness.feed("views", events[:1000])
        await harness.idle(1500)
        await harness.feed("views", events[1000:2000])
        await harness.settle()
        harness.results.clear()
        await harness.reshard(after)
        await harness.idle(3000, steps=6)
        assert published_counts(harness) == exact_counts(events[:2000])
        await harness.feed("views", events[1500:], first_offset=1500)
        await harness.idle(3000, steps=6)
        assert published_counts(harness) == exact_counts(events)
