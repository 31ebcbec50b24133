import random

import pytest

from sketchstream.crawl import page_log
from sketchstream.ranks.lists import top_hosts, top_pages
from sketchstream.ranks.queries import generation_of, ranks_of
from sketchstream.ranks.ranker.job import Ranker
from sketchstream.search.queries import search, titles_of
from tests.support.harness import Harness
from tests.support.plain_crawl import SITE, distance, igraph_ranks, python_docs
from tests.support.ranking import page, rank, served, url, urls_of


def random_links(pages, seed=1):
    chooser = random.Random(seed)
    return {
        name: set(chooser.sample(range(pages + pages // 4), 4)) - {name} for name in range(pages)
    }


async def crawl(harness, links, at=0):
    await harness.feed("pages", [page(name, targets, at) for name, targets in links.items()])


async def test_pythons_documentation_ranks_as_in_igraph_and_can_be_searched(tmp_path):
    docs = python_docs()
    async with Harness(tmp_path, shards=3) as harness:
        await harness.feed("pages", docs.pages)
        await rank(harness)
        assert len(docs.pages) > 450
        assert distance(harness.latest("ranks"), igraph_ranks(docs.links)) < 1e-7
        hits = (await search(harness.cluster, "asyncio", 0, 200)).items
        assert [hit.rank for hit in hits] == sorted((hit.rank for hit in hits), reverse=True)
        assert f"{SITE}library/asyncio.html" in [hit.url for hit in hits[:15]]
        assert f"{SITE}library/asyncio-task.html" in [hit.url for hit in hits]
        assert f"{SITE}library/colorsys.html" not in [hit.url for hit in hits]


@pytest.mark.parametrize("shards", [1, 3])
async def test_the_latest_fetch_wins_in_any_order(tmp_path, shards):
    fetches = [
        page(name, links, at) for at in range(3) for name, links in random_links(40, at).items()
    ]
    fetches += [page(0, at=3, status=404), page(1, at=-1, status=410)]
    random.Random(shards).shuffle(fetches)
    async with Harness(
        tmp_path, shards=shards, settings={"ranks": {"publish_share": 0}}
    ) as harness:
        ranker = Ranker(harness.cluster)
        for first in range(0, len(fetches), 25):
            await harness.feed("pages", fetches[first : first + 25])
            await rank(harness, ranker)
        links = random_links(40, seed=2)
        del links[0]
        assert distance(await served(harness), igraph_ranks(urls_of(links))) < 1e-7
        assert distance(harness.latest("ranks"), igraph_ranks(urls_of(links))) < 1e-7


async def test_only_a_changed_graph_or_setting_is_ranked_again(tmp_path):
    async with Harness(tmp_path, shards=2) as harness:
        assert not await rank(harness)
        await crawl(harness, {"a": "b", "b": "ac"})
        assert await rank(harness)
        await crawl(harness, {"a": "b"}, at=1)
        await harness.restart()
        assert not await rank(harness)
    async with Harness(tmp_path, shards=2, settings={"ranks": {"damping": 0}}) as harness:
        assert await rank(harness)
        assert [each["rank"] for each in await served(harness)] == pytest.approx([1 / 3] * 3)


async def test_only_moved_ranks_are_published_and_small_moves_add_up(tmp_path):
    links = random_links(2500)
    settings = {"ranks": {"publish_share": 0.01, "hubs": False}}
    async with Harness(tmp_path, shards=2, settings=settings) as harness:
        await crawl(harness, links)
        await rank(harness)
        first = len(harness.records("ranks"))
        await crawl(harness, {0: [1]}, at=1)
        await harness.restart()
        await rank(harness)
        assert 0 < len(harness.records("ranks")) - first < first / 10
        for step in range(4):
            await crawl(harness, {f"new-{step}-{each}": [] for each in range(25)})
            await rank(harness)
        published = {each["url"]: each["rank"] for each in harness.latest("ranks")}
        exact = {each["url"]: each["rank"] for each in await served(harness)}
        assert published == pytest.approx(exact, rel=0.01)
        assert await ranks_of(harness.cluster, [*exact, url("unknown")]) == exact


async def test_a_removed_page_loses_its_links_and_gets_a_tombstone_once_nothing_links_to_it(
    tmp_path,
):
    async with Harness(tmp_path, shards=2) as harness:
        await crawl(harness, {"a": "bd", "b": "c"})
        await rank(harness)
        await harness.feed("pages", [page("b", at=1, status=404)])
        await rank(harness)
        crawled = {each["url"]: each["crawled"] for each in harness.latest("ranks")}
        assert crawled == {url("a"): True, url("b"): False, url("d"): False}
        frontier = await top_pages(harness.cluster, "frontier", 0, 10, titles_of)
        assert [each.url for each in frontier.items] == [url("d")]
        await harness.feed("pages", [page("a", at=1, status=410)])
        await rank(harness)
        assert harness.latest("ranks") == await served(harness) == []
        assert (b'{"url":"https://a.example/c"}', None) in harness.results["ranks"]


async def test_links_to_a_redirect_count_for_where_it_leads(tmp_path):
    moves = {"old": "older", "older": "b", "loop": "pool", "pool": "loop"}
    async with Harness(tmp_path, shards=3) as harness:
        await crawl(harness, {"a": ["old", "b", "c", "loop"], "b": ["old", "a"]})
        await harness.feed(
            "pages", [page(a, status=301, location=f"/{b}") for a, b in moves.items()]
        )
        await harness.feed("pages", [page("a?utm_source=x", at=1, status=301, location="/a")])
        await rank(harness)
        expected = igraph_ranks(urls_of({"a": "bc", "b": "a"}))
        assert distance(await served(harness), expected) < 1e-7


async def test_the_teleport_set_follows_redirects_and_waits_for_its_pages(tmp_path, caplog):
    links = random_links(30)
    settings = {"ranks": {"teleport": [url("home#top"), "https://elsewhere.example/"]}}
    async with Harness(tmp_path, shards=2, settings=settings) as harness:
        await crawl(harness, links)
        ranker = Ranker(harness.cluster)
        await rank(harness, ranker)
        assert "ranks.teleport" in caplog.text
        await harness.feed("pages", [page("home", status=301, location=url(7))])
        await rank(harness, ranker)
        assert distance(await served(harness), igraph_ranks(urls_of(links), [url(7)])) < 1e-7


@pytest.mark.parametrize("tombstone_life", [0, 1000])
async def test_expired_pages_leave_the_ranks_and_search(tmp_path, monkeypatch, tombstone_life):
    monkeypatch.setattr(page_log, "TOMBSTONE_LIFE", tombstone_life)
    async with Harness(tmp_path, shards=2, settings={"dedup": {"expire_after": "1h"}}) as harness:
        ranker = Ranker(harness.cluster)
        await harness.feed("pages", [page("a", "b", text="aardvark"), page("b", "c", at=3000)])
        await rank(harness, ranker)
        await harness.feed("pages", [page("c", at=4000)])
        await harness.feed("pages", [page("late", at=1, text="aardvark")])
        await rank(harness, ranker)
        assert distance(await served(harness), igraph_ranks(urls_of({"b": "c", "c": ""}))) < 1e-7
        assert (await search(harness.cluster, "aardvark", 0, 10)).items == []


async def test_the_lists_page_through_pages_hubs_the_frontier_and_hosts(tmp_path):
    async with Harness(tmp_path, shards=3, settings={"ranks": {"listed": 1100}}) as harness:
        cluster = harness.cluster
        assert (await top_pages(cluster, "rank", 0, 10, titles_of)).generation is None
        await crawl(harness, random_links(1000))
        await harness.feed(
            "pages", [{"url": "http://b.example:81/", "title": "B", "links": [url(1)]}]
        )
        await rank(harness)
        records, listed, offset = await served(harness), [], 0
        while offset is not None:
            answer = await top_pages(cluster, "rank", offset, 250, titles_of)
            listed, offset = listed + answer.items, answer.next_offset
        assert [each.url for each in listed] == [each["url"] for each in records[:1100]]
        assert answer.generation.nodes == len(records) > 1100
        assert answer.generation.error_bound <= 1e-7
        for score in ("hub", "authority"):
            best = (await top_pages(cluster, score, 0, 1, titles_of)).items[0]
            assert best.url == max(records, key=lambda each: each[score])["url"]
        frontier = (await top_pages(cluster, "frontier", 0, 1000, titles_of)).items
        assert [each.url for each in frontier] == [r["url"] for r in records if not r["crawled"]]
        large, small = (await top_hosts(cluster, 0, 10)).items
        assert (large.host, large.pages, small.host) == (
            "a.example",
            len(records) - 1,
            "b.example:81",
        )
        assert large.rank + small.rank == pytest.approx(1)
        assert (
            harness.cluster.status().gauges["ranks_edges"] == (await generation_of(cluster)).edges
        )
