import asyncio
import random

import pytest

from sketchstream.ranks.frontier.queries import frontier
from sketchstream.ranks.lists import top_hosts
from sketchstream.ranks.on_dask import connection
from sketchstream.ranks.on_dask.courier import CourierJob
from sketchstream.ranks.queries import generation_of
from sketchstream.ranks.ranker.job import Ranker
from tests.support.dask_cluster import DaskCluster
from tests.support.harness import Harness
from tests.support.plain_crawl import distance, igraph_ranks
from tests.support.ranking import EPOCH, SentBytes, page, rank, served, sites, urls_of

pytestmark = pytest.mark.slow


def settings(scheduler=None, **ranks):
    return {"ranks": {"scheduler": scheduler, **ranks}, "search": {"enabled": False}}


def address(number):
    """One host is too large for a block."""
    return f"https://{number % 12 if number % 2 else 'large'}.example/{number}"


def fetches(draw, at):
    for number in draw.sample(range(150), 100):
        fetch = {"url": address(number), "ts": EPOCH + at}
        links = [address(draw.randrange(200)) for _ in range(draw.randrange(8))]
        moved = {"status": 301, "location": address(draw.randrange(150))}
        yield fetch | draw.choice(
            [{"links": links, "text": "x"}] * 5 + [moved, moved, {"status": 404}]
        )


async def generations(folder, scheduler):
    draw = random.Random(3)
    teleport = [address(number) for number in range(0, 150, 3)]
    config = settings(scheduler, blocks=3, teleport=teleport)
    config["frontier"] = {"max_pages_per_host": 60}
    async with Harness(folder, shards=2, settings=config) as harness:
        ranker = Ranker(harness.cluster)
        for at in range(2):
            await harness.feed("pages", list(fetches(draw, at)))
            assert await rank(harness, ranker)
        assert not await rank(harness, ranker)
        await ranker.close()
        info = await generation_of(harness.cluster)
        hosts = (await top_hosts(harness.cluster, 0, 50)).items
        new = (await frontier(harness.cluster, 0, 200)).items
        counts = (info.nodes, info.edges, info.crawled, [(each.host, each.pages) for each in hosts])
        return counts, {each.url for each in new}, {r["url"]: r for r in await served(harness)}


async def test_a_changing_crawl_with_redirects_has_the_generation_of_one_process(dask, tmp_path):
    *expected, local = await generations(tmp_path / "local", None)
    *found, on_dask = await generations(tmp_path / "dask", dask.address)
    assert found == expected
    assert on_dask.keys() == local.keys()
    assert distance(on_dask.values(), {url: each["rank"] for url, each in local.items()}) < 1e-7
    for url, record in local.items():
        assert on_dask[url] == pytest.approx(record, abs=1e-7)


class Worker(SentBytes):
    """One of several processes, which has some of the shards and notes what it asks them."""

    def __init__(self, harness, shards):
        super().__init__(harness)
        self._shards = shards
        self.asked = set()

    def owned(self):
        return self._shards

    async def query(self, query, shard, request):
        self.asked.add((query.name, shard))
        return await self._harness.cluster.query(query, shard, request)


async def test_links_and_ranks_pass_the_leader_by_and_outlast_a_killed_worker(
    dask, killing, tmp_path
):
    links = sites(random.Random(1), 50, 30)
    config = settings(dask.address, tolerance=1e-4, hubs=False, listed=10)
    async with Harness(tmp_path, shards=2, settings=config) as harness:
        leader, *workers = (Worker(harness, shards) for shards in ([], [0], [1]))
        jobs = [asyncio.create_task(CourierJob(worker).run()) for worker in workers]
        ranker = Ranker(leader)
        costs = []
        for at, changes in enumerate([links, {"1/1": ["1/2"]}, {"2/1": ["new"]}]):
            links |= changes
            await harness.feed("pages", [page(*each, at) for each in changes.items()])
            assert await rank(harness, ranker)
            info = await generation_of(harness.cluster)
            error = distance(await served(harness), igraph_ranks(urls_of(links)))
            assert error <= info.error_bound <= 1e-4
            costs.append((info.iterations, sum(worker.take() for worker in workers)))
        await ranker.close()
        for job in jobs:
            job.cancel()
        await asyncio.gather(*jobs, return_exceptions=True)
    assert (leader.take(), leader.asked) == (0, set())
    assert {shard for _, shard in workers[1].asked} == {1}
    assert costs[1][0] < costs[0][0]
    assert costs[1][1] < 0.2 * costs[0][1]
    with dask.client() as client:
        assert not client.list_datasets()


async def test_while_the_scheduler_is_away_the_last_generation_stays(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(connection, "_CONNECT_S", 2)
    dask = DaskCluster(tmp_path, 1)
    async with Harness(tmp_path / "state", settings=settings(dask.address, hubs=False)) as harness:
        ranker = Ranker(harness.cluster)
        with dask:
            await harness.feed("pages", [page("a", "b")])
            assert await rank(harness, ranker)
        await harness.feed("pages", [page("b", "c")])
        ranker._rest_until = 0
        assert not await ranker.rank_if_changed()
        assert f"Dask at {dask.address} failed" in caplog.text
        assert len(await served(harness)) == 2
        with dask:
            assert await rank(harness, ranker)
            await ranker.close()
        assert len(await served(harness)) == 3
