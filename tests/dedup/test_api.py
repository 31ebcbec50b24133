import asyncio
import json

import pytest

from sketchstream.dedup import groups
from sketchstream.dedup.queries import canonicals_of, keep_or_drop
from sketchstream.ranks.ranker.job import Ranker
from tests.support import web
from tests.support.pages import SITE, fetch, manual_example
from tests.support.similarity import edited, essay, jaccard

TEXT, OTHER = essay(1), essay(2)
NEAR = edited(TEXT, 1, edits=4)
#: Like NEAR, and not like TEXT.
FURTHER = edited(NEAR, 2, edits=5)


@pytest.fixture
async def client(crawl):
    await crawl.post(
        fetch("first", TEXT, title="The first"),
        fetch("copy", TEXT),
        fetch("near", NEAR),
        fetch("further", FURTHER),
        fetch("other", OTHER),
        fetch("other-copy", OTHER),
        fetch("alone", "Too short"),
        fetch("gone", status=404),
    )
    async with web.client_of(crawl.cluster) as client:
        yield client


def names(items):
    return [item["url"].removeprefix(SITE) for item in items]


async def check(client, **page):
    return await web.json_of(client, "/api/check", method="POST", json=page)


async def test_check_scores_the_duplicates_of_a_page_and_does_not_index_it(client):
    assert await check(client, url=SITE + "new", text=TEXT) == {
        "status": "indexed",
        "keep": False,
        "reason": f"it has the same text as {SITE}first",
        "canonical": SITE + "first",
        "items": [
            {"url": SITE + "first", "similarity": 1, "method": "exact", "title": "The first"},
            {
                "url": SITE + "near",
                "similarity": round(jaccard(TEXT, NEAR), 6),
                "method": "jaccard",
                "title": "",
            },
        ],
    }
    assert (await web.fetch(client, "/api/pages", params={"url": SITE + "new"})).status == 404


async def test_check_never_matches_a_page_with_itself(client):
    assert names((await check(client, url=SITE + "first", text=TEXT))["items"]) == ["copy", "near"]
    assert (await check(client, url=SITE + "alone", text="Too short"))["items"] == []


async def test_check_needs_no_url_and_says_what_is_too_short(client):
    short = await check(client, html="<p>too SHORT</p>")
    assert (short["status"], names(short["items"])) == ("too_short", ["alone"])
    empty = await check(client, text="")
    assert (empty["status"], empty["items"], empty["keep"]) == ("empty", [], True)
    bare = f"<html><!--{' ' * 200_000}--><p>{OTHER}"
    answer = await web.json_of(client, "/api/check", method="POST", data=bare)
    assert names(answer["items"]) == ["other"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("", "is empty"),
        ("{", "not JSON"),
        ("[]", "JSON object"),
        ('{"text": 1}', "string"),
        ("{}", "no text"),
    ],
)
async def test_check_refuses_what_is_no_page(client, body, cause):
    status, error = await web.error_of(await web.fetch(client, "/api/check", "POST", data=body))
    assert status == 400
    assert cause in error


async def test_check_takes_bare_text_and_an_array_of_one_page(client):
    for body in ({"data": OTHER}, {"json": [{"text": OTHER}]}):
        answer = await web.json_of(client, "/api/check", method="POST", **body)
        assert names(answer["items"]) == ["other"]


async def test_clusters_follow_chains_of_pairs_and_come_largest_first(client):
    first = await web.json_of(client, "/api/clusters?limit=1&members=3")
    (largest,) = first["items"]
    assert (largest["canonical"], largest["title"]) == (SITE + "first", "The first")
    assert (largest["size"], names(largest["members"])) == (4, ["first", "copy", "near"])
    rest = await web.json_of(client, f"/api/clusters?offset={first['next_offset']}")
    assert [names(each["members"]) for each in rest["items"]] == [["other", "other-copy"]]
    assert rest["next_offset"] is None


async def test_a_page_lists_its_earlier_and_later_duplicates(client):
    page = await web.json_of(client, "/api/pages", params={"url": SITE + "near#top"})
    assert sorted(names(page["duplicates"])) == ["first", "further"]
    assert (page["canonical"], page["cluster_size"]) == (SITE + "first", 4)
    assert page["fetched"] == page["first_seen"] == "2026-12-20T10:00:00Z"
    gone = await web.fetch(client, "/api/pages", params={"url": SITE + "gone"})
    assert await web.error_of(gone) == (404, SITE + "gone has been removed")


async def test_the_summary_and_clusters_follow_a_removal(client, crawl):
    counts = ("pages", "duplicates", "clusters")
    summary = await web.json_of(client, "/api/duplicates")
    assert [summary[name] for name in (*counts, "rate")] == [7, 4, 2, 4 / 7]
    await crawl.post(fetch("near", status=410))
    summary = await web.json_of(client, "/api/duplicates")
    assert [summary[name] for name in counts] == [6, 2, 2]


async def test_the_best_ranked_page_becomes_canonical_and_is_the_one_to_keep(client, crawl):
    assert await canonicals_of(crawl.cluster, [SITE + "near"]) == {SITE + "near": SITE + "first"}
    await crawl.post(fetch("hub", links=[SITE + "further"]))
    ranker = Ranker(crawl.cluster)
    try:
        await ranker.rank_if_changed()
    finally:
        await ranker.close()
    await crawl.settle()
    lines = b"".join([block async for block in keep_or_drop(crawl.cluster)]).splitlines()
    verdicts = sorted(map(json.loads, lines), key=lambda each: each["url"])
    kept_for = {names([each])[0]: each["canonical"].removeprefix(SITE) for each in verdicts}
    assert (kept_for["near"], kept_for["copy"], kept_for["first"]) == ("further", "first", "first")
    assert len(verdicts) == 8


async def test_ranks_that_differ_by_rounding_leave_the_choice_to_age(client, crawl, monkeypatch):
    async def ranks_of(_, urls):
        return {SITE + "first": 0.01, SITE + "copy": 0.0999999, SITE + "near": 0.1}

    monkeypatch.setattr(groups, "ranks_of", ranks_of)
    largest = (await web.json_of(client, "/api/clusters"))["items"][0]
    assert names(largest["members"]) == ["copy", "near", "first", "further"]


async def test_the_manuals_crawler_stores_only_what_is_new(client, crawl):
    service, store = str(client._base_url), manual_example(0)["store_if_new"]
    fresh = f"<p>{essay(3)}</p>"
    assert await asyncio.to_thread(store, service, SITE + "x", f"<p>{TEXT}</p>") is False
    assert await asyncio.to_thread(store, service, SITE + "y", fresh) is True
    await crawl.settle()
    assert await asyncio.to_thread(store, service, SITE + "z", fresh) is False


def test_the_manuals_library_example_runs():
    assert len(manual_example(1)["index"]) == 1
