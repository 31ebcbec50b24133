import asyncio

import pytest
from msgspec.msgpack import encode

from sketchstream.ranks.frontier import queries
from sketchstream.ranks.pipeline import PIPELINE
from sketchstream.streams.contract import NEVER
from tests.support import web
from tests.support.harness import NOW_MS, Harness
from tests.support.ranking import rank, url

MINUTE = 60_000


def crawl_with(folder, listed=10_000, **frontier):
    return Harness(folder, shards=3, settings={"frontier": frontier, "ranks": {"listed": listed}})


async def link_to(harness, *names):
    links = [name if "://" in name else url(name) for name in names]
    await harness.feed("pages", [{"url": url("home"), "links": links}])
    await rank(harness)


def names(answer):
    return sorted(page.url.removeprefix(url("")) for page in answer.items)


async def due(harness, **options):
    await harness.settle()
    return names(await queries.frontier(harness.cluster, 0, 100, **options))


async def committing(harness, *calls):
    answers = asyncio.gather(*calls)
    while not answers.done():
        await harness.settle()
        await asyncio.sleep(0.005)
    return answers.result()


async def lease(harness, limit=100, **options):
    return (await committing(harness, queries.lease(harness.cluster, limit, **options)))[0]


async def test_a_tried_url_leaves_at_once_and_for_good_unless_it_may_yet_succeed(tmp_path):
    outcomes = {
        "page": {"text": "Text"},
        "forbidden": {"status": 403},
        "pdf": {"content_type": "application/pdf"},
        "gone": {"status": 404},
        "broken": {"status": 503},
    }
    async with crawl_with(tmp_path) as harness:
        await link_to(harness, *outcomes, "new")
        await harness.feed("pages", [{"url": url(name), **each} for name, each in outcomes.items()])
        assert await due(harness) == ["new"]
        await rank(harness)
        await harness.restart()
        harness.now_ms += 1000 * MINUTE
        assert await due(harness) == ["broken", "new"]


async def test_the_wait_after_a_failure_doubles_until_the_retries_are_used_up(tmp_path):
    async with crawl_with(tmp_path, max_retries=3) as harness:
        await link_to(harness, "a")
        for minutes, expected in ((1, ["a"]), (2, ["a"]), (4, ["a"]), (1000, [])):
            await harness.feed("pages", [{"url": url("a"), "status": 500}])
            harness.now_ms += minutes * MINUTE - 1
            assert await due(harness) == []
            harness.now_ms += 1
            assert await due(harness) == expected


async def test_a_page_is_due_for_a_recrawl_until_it_is_renewed(tmp_path):
    async with crawl_with(tmp_path, recrawl_after="1h") as harness:
        await link_to(harness, "gone")
        await harness.feed("pages", [{"url": url("gone"), "status": 410}])
        harness.now_ms += 60 * MINUTE
        assert await due(harness) == ["home"]
        [page] = (await lease(harness)).items
        assert page.crawled
        await harness.feed("pages", [{"url": url("home"), "status": 304}])
        harness.now_ms += 59 * MINUTE
        assert await due(harness) == []


async def test_crawlers_at_once_never_share_a_url_and_leases_outlast_a_crash(tmp_path):
    everything = sorted(map(str, range(30)))
    async with crawl_with(tmp_path) as harness:
        await link_to(harness, *everything)
        leases = await committing(harness, *(queries.lease(harness.cluster, 10) for _ in range(3)))
        assert sorted(name for each in leases for name in names(each)) == everything
        harness.crash()
        again = await lease(harness)
        assert (again.items, again.exhausted, await due(harness)) == ([], False, [])
        await harness.feed("pages", [{"url": url(name), "text": name} for name in everything[1:]])
        harness.now_ms += 5 * MINUTE
        assert await due(harness) == names(await lease(harness)) == ["0"]
        await harness.feed("pages", [{"url": url("0"), "status": 403}])
        assert not (await lease(harness)).exhausted
        await rank(harness)
        assert (await lease(harness)).exhausted


async def test_a_host_has_no_more_out_than_its_cap_and_a_fetch_frees_a_place(tmp_path):
    async with crawl_with(tmp_path, listed=5, per_host=2) as harness:
        await link_to(harness, *map(str, range(50)), "https://b.example/")
        first, second, other = names(await lease(harness))
        assert (other, await due(harness)) == ("https://b.example/", [])
        await harness.feed("pages", [{"url": url(first), "text": "Text"}])
        await rank(harness)
        [third] = names(await lease(harness))
        assert third not in (first, second)


async def test_a_host_stops_at_its_most_pages(tmp_path):
    async with crawl_with(tmp_path, max_pages_per_host=4) as harness:
        await link_to(harness, *map(str, range(50)))
        assert len(await due(harness)) == 3


async def test_what_is_out_of_scope_is_neither_offered_nor_takes_room_in_the_list(tmp_path):
    inside = ["docs/x", "http://sub.b.example:81/", "https://b.example/"]
    outside = ["blog", "docs/old/x", *(f"https://notb.example/{n}" for n in range(50))]
    scope = {"scope": [url("docs/"), "B.example"], "exclude": ["a.example/docs/old/"]}
    async with crawl_with(tmp_path, listed=3, **scope) as harness:
        await link_to(harness, *inside, *outside)
        assert await due(harness) == inside
        assert await due(harness, scope=["sub.b.example"]) == inside[1:2]


@pytest.mark.parametrize("options", [{"params": {"limit": 2}}, {"json": {"limit": 2}}])
async def test_the_route_takes_its_parameters_in_the_query_or_the_body(tmp_path, options):
    async with crawl_with(tmp_path) as harness, web.client_of(harness.cluster) as client:
        await link_to(harness, *"abc")
        call = web.json_of(client, "/api/frontier/lease", method="POST", **options)
        [answer] = await committing(harness, call)
        assert (len(answer["items"]), answer["until"]) == (2, "2026-12-20T10:05:00Z")
        refused = await web.fetch(client, "/api/frontier/lease", "POST", json={"limt": 2})
        assert refused.status == 400


async def test_failures_and_leases_keep_their_stored_format(tmp_path):
    """A change that fails this needs a new version of the links pipeline."""
    async with Harness(tmp_path) as harness:
        await link_to(harness, "a", "b")
        await harness.feed("pages", [{"url": url("a"), "status": 500}])
        await lease(harness)
        [failure] = harness.stage("links").context.store.scan(b"f")
        [leased] = harness.stage("leases").context.store.scan(b"")
    assert PIPELINE.version == 2
    assert failure == (b"fhttps://a.example/a", encode([[NOW_MS], NEVER]))
    assert leased == (b"lhttps://a.example/b", encode([NOW_MS + 5 * MINUTE, NEVER, False]))
