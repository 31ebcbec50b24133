"""All that a crawl stores, moved to another number of shards."""

import asyncio
import contextlib
import dataclasses
import random

import msgspec
import pytest

from sketchstream.dedup.queries import summary
from sketchstream.ranks.frontier.queries import frontier, lease
from sketchstream.ranks.ranker.job import Ranker
from sketchstream.search.queries import search
from sketchstream.topology import TOPOLOGY
from tests.support.harness import Harness
from tests.support.pages import verdicts_of
from tests.support.plain_crawl import distance
from tests.support.ranking import page, rank, served, sites
from tests.support.similarity import edited, essay, standing_pairs

SETTINGS = {"dedup": {"expire_after": "30d"}, "ranks": {"tolerance": 1e-4}}
PAGES = dataclasses.replace(
    TOPOLOGY,
    routers=TOPOLOGY.routers[-1:],
    pipelines=[each for each in TOPOLOGY.pipelines if each.name in ("pages", "links")],
)


def story(name, number, edits=0, at=0):
    text = edited(f"ferry {essay(number)}", edits, edits)
    return page(name, [f"new/{number}", "s0"], at, text=text)


async def answers(harness):
    hits = await search(harness.cluster, "ferry", 0, 50, "relevance")
    return {
        "pairs": standing_pairs(harness.records("duplicates")),
        "verdicts": await verdicts_of(harness),
        "summary": msgspec.to_builtins(await summary(harness.cluster)),
        "frontier": [each.url for each in (await frontier(harness.cluster, 0, 50)).items],
        "search": [(hit.url, hit.duplicates) for hit in hits.items],
    }


async def crawled(folder, shards):
    """The answers after a move to `shards`, if that is not 4, and after the crawl has gone on."""
    async with Harness(folder, shards=4, settings=SETTINGS, topology=PAGES) as harness:
        ranker = Ranker(harness.cluster)
        await harness.feed(
            "pages", [page(*each) for each in sites(random.Random(1), 80, 30).items()]
        )
        await harness.feed("pages", [story(f"s{n}", n) for n in range(12)])
        await harness.feed("pages", [story(f"c{n}", n % 6, n // 6, 1) for n in range(12)])
        await harness.feed("pages", [{**page("new/1"), "links": None, "status": 403}])
        await rank(harness, ranker)
        await harness.feed("pages", [page("1/1", ["1/2"], 1)])
        await rank(harness, ranker)
        async with ticking(harness):
            assert len((await lease(harness.cluster, 3)).items) == 3
        if shards != 4:
            await harness.reshard(shards)
        moved = await answers(harness), await served(harness)
        await harness.feed("pages", [page("s1", at=2, status=404), story("s2", 40, at=2)])
        await harness.feed("pages", [story(f"d{n}", n, 2, 3) for n in range(12)])
        await rank(harness)
        assert distance(harness.latest("ranks"), by_url(await served(harness))) < 1e-3
        return moved, (await answers(harness), await served(harness))


def by_url(records):
    return {each["url"]: each["rank"] for each in records}


@contextlib.asynccontextmanager
async def ticking(harness):
    async def settle():
        while True:
            await harness.settle()
            await asyncio.sleep(0.01)

    task = asyncio.create_task(settle())
    yield
    task.cancel()


@pytest.mark.slow
async def test_four_shards_moved_to_seven_or_one_answer_and_go_on_as_before(tmp_path):
    moved, later = await crawled(tmp_path / "4", 4)
    assert all(moved[0].values())
    for shards in (7, 1):
        got_moved, got_later = await crawled(tmp_path / str(shards), shards)
        assert got_moved == moved
        assert got_later[0] == later[0]
        assert distance(got_later[1], by_url(later[1])) < 1e-4
