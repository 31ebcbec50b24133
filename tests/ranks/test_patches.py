import random

import pytest

from sketchstream.ranks.queries import generation_of, ranks_of
from sketchstream.ranks.ranker.job import Ranker
from tests.support.harness import Harness
from tests.support.plain_crawl import distance, igraph_ranks
from tests.support.ranking import SentBytes, page, rank, served, sites, url, urls_of

TOLERANCE = 1e-4
SETTINGS = {"ranks": {"tolerance": TOLERANCE, "listed": 10}, "search": {"enabled": False}}


async def test_a_generation_sends_what_moved_and_is_served_whole_within_the_tolerance(tmp_path):
    draw = random.Random(1)
    links = sites(draw, 60, 30)
    async with Harness(tmp_path, shards=2, settings=SETTINGS) as harness:
        cluster = SentBytes(harness)
        ranker = Ranker(cluster)
        await harness.feed("pages", [page(*each) for each in links.items()])
        await rank(harness, ranker)
        whole = cluster.take()
        costs = []
        for at in range(1, 7):
            # One link is to a page that is new, and that the next round takes away again.
            changes = {"0/1": [f"new/{at}"], f"{at}/2": [f"{at}/{draw.randrange(3, 30)}"]}
            links |= changes
            await harness.feed("pages", [page(*each, at) for each in changes.items()])
            await rank(harness, ranker)
            await harness.restart()
            costs.append(cluster.take() / whole)
            records = await served(harness)
            bound = (await generation_of(harness.cluster)).error_bound
            assert distance(records, igraph_ranks(urls_of(links))) <= bound <= TOLERANCE
            assert sum(each["rank"] for each in records) == pytest.approx(1, abs=1e-12)
            by_url = {each["url"]: each["rank"] for each in records}
            assert await ranks_of(harness.cluster, [*by_url, url(f"new/{at - 1}")]) == by_url
        assert distance(harness.latest("ranks"), by_url) < 1e-4
        stored = {key[:17] for key, _ in harness.stage("ranks").context.store.scan(b"g")}
    assert costs[0] < 0.15, costs
    assert max(costs) < 0.4, costs
    assert len(stored) <= 3
