"""The dashboard when things are not going well, against a server that the test controls."""

import asyncio
import csv
from contextlib import asynccontextmanager

import msgspec
import pytest
from playwright.async_api import expect

from sketchstream.errors import UnavailableError
from sketchstream.streams import wall_clock
from sketchstream.web.server import serve
from tests.support.harness import Harness
from tests.support.web import ScriptedCluster, worker

pytestmark = pytest.mark.asyncio(loop_scope="module")

JULY_1995 = 804_556_800


@asynccontextmanager
async def running(folder, events=(), **settings):
    async with Harness(folder, shards=2, settings={"port": 0, **settings}) as harness:
        harness.now_ms = wall_clock.now_ms()
        if events:
            await harness.feed("views", events)
        yield harness


def viewers(count, item="a", ts=None):
    return [
        {"item": item, "viewer": f"u{n}", **({"ts": ts + 60 * n} if ts else {})}
        for n in range(count)
    ]


def figure(page, label):
    return page.locator(".stat", has_text=label).locator(".value")


async def test_with_no_data_each_view_says_so(page, tmp_path):
    async with running(tmp_path) as harness, serve(harness.cluster) as url:
        for view, text in [
            ("viewers", "No events yet"),
            ("network", "Nothing is firing"),
            ("crawl", "No ranks yet"),
            ("health", "Nothing rejected"),
        ]:
            await page.goto(f"{url}/#/{view}")
            await expect(page.get_by_text(text).first).to_be_visible()
            await expect(page.locator(".loading")).to_have_count(0)
            await expect(page.locator("body")).not_to_contain_text("Generated")
            for fault in ("NaN", "undefined", "null", "Unavailable", "cannot be shown"):
                await expect(page.locator("main")).not_to_contain_text(fault)


async def test_an_old_log_opens_at_its_own_time_in_the_configured_zone(page, tmp_path):
    events = viewers(90, ts=JULY_1995)
    async with (
        running(tmp_path, events, time_zone="Asia/Kolkata") as harness,
        serve(harness.cluster) as url,
    ):
        await page.goto(url)
        await expect(page.get_by_text("from 1 Jul 1995, 07:00 Asia/Kolkata")).to_be_visible()
        await expect(figure(page, "Distinct in range")).to_have_text("90")
        await page.get_by_role("link", name="15m").click()
        await expect(figure(page, "Distinct in range")).to_have_text("15")
        await page.get_by_role("link", name="Custom").click()
        await page.get_by_label("From").fill("1995-07-01T06:20")
        await page.get_by_role("button", name="Apply").click()
        await expect(figure(page, "Distinct in range")).to_have_text("40")
        await page.reload()
        await expect(page.get_by_label("From")).to_have_value("1995-07-01T06:20")


async def test_a_download_holds_the_keys_as_text_and_no_formula(page, tmp_path):
    keys = ["=1+1", '@SUM("a", b)', "-2", 'two\nlines, "quoted" é']
    events = [event for rank, key in enumerate(keys) for event in viewers(9 - rank, key)]
    async with running(tmp_path / "state", events) as harness, serve(harness.cluster) as url:
        await page.goto(url)
        await expect(figure(page, "Distinct in range")).to_have_text("9")
        async with page.expect_download() as download:
            await page.get_by_role("button", name="CSV").last.click()
        with (await (await download.value).path()).open(encoding="utf-8-sig", newline="") as file:
            rows = [(row["key"], row["events"]) for row in csv.DictReader(file)]
    assert rows == [("'=1+1", "9"), ('\'@SUM("a", b)', "8"), ("'-2", "7"), (keys[3], "6")]


async def test_a_row_keeps_the_focus_as_it_moves_up_the_ranking(page, tmp_path):
    events = viewers(3, "a") + viewers(2, "b") + viewers(1, "c")
    async with running(tmp_path, events) as harness, serve(harness.cluster) as url:
        await page.goto(url)
        links = page.locator(".with-bar a")
        await links.filter(has_text="c").focus()
        await harness.feed("views", viewers(5, "c"))
        await expect(links).to_have_text(["c", "a", "b"])
        await expect(links.first).to_be_focused()


async def test_figures_that_cannot_be_refreshed_are_marked_and_never_reused(page, tmp_path):
    async def unavailable(*_):
        raise UnavailableError("shard 1 is recovering")

    async with running(tmp_path, viewers(7)) as harness, serve(harness.cluster) as url:
        await page.goto(url)
        await expect(figure(page, "Distinct in range")).to_have_text("7")
        harness.cluster.query = unavailable
        summary = page.get_by_role("region", name="Summary")
        await expect(summary).to_contain_text("Not updated since")
        await expect(summary).to_contain_text("shard 1 is recovering")
        await page.get_by_role("link", name="24h").click()
        await expect(summary).to_contain_text("Unavailable for now")
        await expect(figure(page, "Distinct in range")).to_have_count(0)
        del harness.cluster.query
        await expect(figure(page, "Distinct in range")).to_have_text("7")


async def test_a_server_that_stalls_or_stops_is_shown_so_and_found_again(page, tmp_path):
    async with running(tmp_path, viewers(2)) as harness:
        cluster, connection = harness.cluster, page.get_by_role("status")
        async with serve(cluster) as url:
            await page.clock.install()
            await page.goto(url)
            await expect(connection).to_have_text("Live")
            cluster.statuses = asyncio.Event().wait
            await page.clock.fast_forward(8000)
            await expect(connection).to_have_text("Stale")
        del cluster.statuses
        await expect(connection).to_have_text("Disconnected")
        await expect(page.get_by_text("These figures are from")).to_be_visible()
        await harness.feed("views", viewers(5))
        cluster.config = msgspec.structs.replace(cluster.config, port=int(url.rpartition(":")[2]))
        async with serve(cluster):
            await expect(connection).to_have_text("Live")
            await expect(figure(page, "Distinct, all time")).to_have_text("5")


async def test_a_browser_signs_in_with_the_token_and_out_again(page, tmp_path):
    async with (
        running(tmp_path, viewers(4), web={"token": "open-sesame"}) as harness,
        serve(harness.cluster) as url,
    ):
        await page.goto(f"{url}/#/viewers?key=a")
        await page.get_by_label("Token").fill("wrong")
        await page.keyboard.press("Enter")
        await expect(page.get_by_role("alert")).to_contain_text("not this server's token")
        await page.get_by_label("Token").fill("open-sesame")
        await page.keyboard.press("Enter")
        await expect(page.locator("h1")).to_have_text("a")
        await page.reload()
        await expect(figure(page, "Distinct in range")).to_have_text("4")
        assert await page.evaluate("document.cookie") == ""
        await page.get_by_role("button", name="Sign out").click()
        await expect(page.get_by_label("Token")).to_be_visible()


@pytest.mark.parametrize(("window", "label"), [("1h", "final 2 h"), ("all", "all time")])
async def test_a_metric_without_minutes_says_which_span_it_shows(page, tmp_path, window, label):
    metrics = {"viewers": {"windows": [window]}}
    events = viewers(3, ts=JULY_1995)
    async with running(tmp_path, events, metrics=metrics) as harness, serve(harness.cluster) as url:
        await page.goto(url)
        await expect(page.locator(".stat").first).to_contain_text(f"Distinct, {label}3")
        await expect(page.locator(".with-bar")).to_have_text("a")


async def test_a_log_of_assets_suggests_counting_page_views(page, tmp_path):
    async with running(tmp_path, viewers(20, "/a.css")) as harness, serve(harness.cluster) as url:
        await page.goto(url)
        await expect(page.locator("main .notice")).to_contain_text("give --page-views")


async def test_an_answer_from_a_standby_is_labelled(page, tmp_path):
    async def as_stale(route):
        label = {"stale": "stale=ok" in route.request.url, "as_of": "2026-03-14T10:00:05Z"}
        await route.fulfill(json=await (await route.fetch()).json() | label)

    async with running(tmp_path, viewers(7)) as harness, serve(harness.cluster) as url:
        await page.route("**/api/counts*", as_stale)
        await page.goto(url)
        summary = page.get_by_role("region", name="Summary")
        await expect(summary).to_contain_text("From a standby copy, as of 10:00:05")
        await page.unroute_all(behavior="ignoreErrors")


async def test_health_shows_standbys_warnings_and_what_a_stream_waits_for(page):
    cluster = ScriptedCluster()
    cluster.workers = [worker(waiting_for="registry.url is not set")]
    cluster.workers[0].standbys = [3]
    cluster.workers[0].standby_lag = 41
    cluster.workers[0].warnings = ["a topic has one replica"]
    async with serve(cluster) as url:
        await page.goto(f"{url}/#/health")
        for text in ("Standbys#3Standby lag41", "one replica", "views is waiting. registry.url"):
            await expect(page.locator("main")).to_contain_text(text)
