"""The routes, through the real server."""

import itertools
from collections import Counter

import numpy as np

from benchmarks.alerts.rig import batch_of, flows
from sketchstream.alerts.queries import charted_alert, top_sources
from tests.support.alerts import (
    HOUR,
    MINUTE,
    SECOND,
    START,
    address,
    alerting,
    flow,
    heartbeat,
    in_order,
    play,
    port_scan,
    sweep,
)
from tests.support.web import client_of


async def get(client, path, **query):
    async with client.get(path, params=query) as answer:
        assert answer.status == 200, await answer.text()
        return await answer.json()


async def test_alerts_are_listed_firing_first_and_newest_first_in_pages(tmp_path):
    scans = [sweep(START + n * 6 * MINUTE, 30, src=address("10.9.9.1", n)) for n in range(5)]
    scans.append(sweep(START, 1000, gap=2 * SECOND, src="2001:db8::1", first="2001:db8:1::1"))
    async with (
        alerting(tmp_path, shards=3, settings={"port": 0}) as harness,
        client_of(harness.cluster) as client,
    ):
        assert (await get(client, "/api/alerts"))["items"] == []
        await play(harness, in_order(*scans))
        await harness.idle(3000)
        first = await get(client, "/api/alerts", limit=4)
        rest = await get(client, "/api/alerts", offset=first["next_offset"])
        assert [each["subject"] for each in first["items"] + rest["items"]] == [
            *("10.9.9.5", "2001:db8::1"),
            *("10.9.9.4", "10.9.9.3", "10.9.9.2", "10.9.9.1"),
        ]
        assert (rest["next_offset"], rest["firing"], rest["resolved"]) == (None, 2, 4)
        for query, count in [
            ({"status": "resolved"}, 4),
            ({"rule": "fan_in"}, 0),
            ({"subject": "2001:DB8:0::1"}, 1),
        ]:
            assert len((await get(client, "/api/alerts", **query))["items"]) == count


async def test_an_alert_has_a_chart_from_before_it_fired_until_after(tmp_path):
    events = in_order(sweep(START, 90, gap=2 * SECOND), heartbeat(START, START + HOUR))
    async with alerting(tmp_path, shards=2, settings={"port": 0}) as harness:
        await play(harness, events, batch=10)
        await harness.restart()
        async with client_of(harness.cluster) as client:
            (published,) = harness.latest("alerts")
            alert = await get(client, f"/api/alerts/{published['id']}")
            assert (await client.get("/api/alerts/none")).status == 404
    series = alert.pop("series")
    counts = [point["distinct"] for point in series]
    assert alert == published
    assert (counts[0], max(counts), counts[-1]) == (0, 90, 0)
    assert series[0]["time"] < alert["start"] < alert["end"] < series[-1]["time"]
    assert {point["threshold"] for point in series} == {25}


async def test_the_chart_of_a_scan_follows_it_from_host_to_host(tmp_path):
    scans = [port_scan(START + 8 * n * MINUTE, 50 - n, dst=address("10.1.0.1", n)) for n in (0, 1)]
    async with alerting(tmp_path) as harness:
        await play(harness, in_order(*scans), batch=50)
        (alert,) = harness.latest("alerts")
        series = (await charted_alert(harness.cluster, alert["id"])).series
    counts = [count for count, _ in itertools.groupby(point.distinct for point in series)]
    assert (max(counts), counts[-2:]) == (50, [0, 49])


async def test_top_sources_are_exact_on_a_small_network(tmp_path):
    def reaching(ts, source, hosts, first="10.1.0.1"):
        return [flow(ts, source, address(first, 300 * n)) for n in range(hosts)]

    events = [
        *reaching(START, "10.0.0.9", 90),
        *reaching(START + 4 * MINUTE, "10.0.0.1", 20),
        *reaching(START + 6 * MINUTE, "10.0.0.1", 30),
        *reaching(START + 6 * MINUTE, "2001:db8::5", 7, "2001:db8:9::1"),
    ]
    async with alerting(tmp_path, shards=3, settings={"port": 0}) as harness:
        assert (await top_sources(harness.cluster, 5)).items == []
        await play(harness, events, batch=50)
        await harness.restart()
        await harness.settle()
        async with client_of(harness.cluster) as client:
            assert await get(client, "/api/sources") == {
                "from": "2026-12-10T00:01:00+00:00",
                "to": "2026-12-10T00:06:00+00:00",
                "items": [
                    {"address": "10.0.0.1", "distinct": 30, "low": 30, "high": 30},
                    {"address": "2001:db8::/64", "distinct": 7, "low": 7, "high": 7},
                ],
            }


async def test_top_sources_of_a_large_network_are_within_their_bounds(tmp_path):
    sources = np.minimum(np.random.default_rng(0).zipf(1.1, 300_000), 10**6) % 250 + 1
    columns = flows(np.full(300_000, START), sources, np.arange(300_000) * 97, 4000, 443, 1)
    async with alerting(tmp_path, shards=2) as harness:
        await harness.feed_batch("flows", batch_of(columns))
        await harness.cluster.tick()
        top = (await top_sources(harness.cluster, 20)).items
    exact = {f"0.0.0.{source}": count for source, count in Counter(sources.tolist()).items()}
    assert [each.address for each in top[:3]] == ["0.0.0.1", "0.0.0.2", "0.0.0.3"]
    assert all(each.low < exact[each.address] < each.high for each in top)
