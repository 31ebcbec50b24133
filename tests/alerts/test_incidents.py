"""One alert for each incident: when it fires, how it goes on, and when it resolves."""

import random

import pytest

from sketchstream.alerts.detection.pace import BUSY_ROWS, REST_MS
from sketchstream.errors import UsageError
from tests.support.alerts import (
    HOUR,
    MINUTE,
    SECOND,
    START,
    address,
    alerting,
    alerts_of,
    flood,
    heartbeat,
    in_order,
    named,
    play,
    port_scan,
    sweep,
)


def statuses(harness):
    """Each incident's changes of status, in the order of their first."""
    seen = {}
    for record in harness.records("alerts"):
        changes = seen.setdefault(record["id"], [])
        if changes[-1:] != [record["status"]]:
            changes.append(record["status"])
    return list(seen.values())


async def test_the_flow_that_crosses_the_threshold_is_committed_without_waiting(tmp_path):
    async with alerting(tmp_path, sources=4) as harness:
        *before, crossing = sweep(harness.now_ms, 25)
        await play(harness, before)
        await harness.feed("flows", [crossing])
        assert harness.records("alerts") == []
        harness.now_ms += 100
        await harness.cluster.tick()
        assert [each["status"] for each in harness.records("alerts")] == ["firing"]


@pytest.mark.parametrize("restarts", [False, True])
async def test_a_busy_stream_is_judged_within_a_second_and_at_once_when_calm_again(
    tmp_path, restarts
):
    async with alerting(tmp_path) as harness:
        now_ms = harness.now_ms
        await play(harness, heartbeat(now_ms - BUSY_ROWS, now_ms, gap=1), batch=BUSY_ROWS)
        await harness.feed("flows", sweep(now_ms, 25))
        harness.now_ms += REST_MS - 1
        await harness.settle()
        assert harness.records("alerts") == []
        if restarts:
            await harness.restart()
        harness.now_ms += 1
        await harness.settle()
        assert statuses(harness) == [["firing"]]
        await harness.feed("flows", sweep(now_ms, 25, src="10.9.9.8"))
        await harness.settle()
        assert statuses(harness) == [["firing"], ["firing"]]


async def test_an_incident_is_updated_and_then_resolves_under_one_id(tmp_path):
    events = in_order(sweep(START, 200, gap=SECOND), heartbeat(START, START + 20 * MINUTE))
    async with alerting(tmp_path) as harness:
        await play(harness, events, batch=30)
        counts = [record["distinct"] for record in harness.records("alerts")]
        assert statuses(harness) == [["firing", "resolved"]]
    assert counts == sorted(counts)
    assert (counts[0], counts[-1]) == (29, 200)


async def test_a_count_that_hovers_around_the_threshold_does_not_flap(tmp_path):
    sizes = [30, 20, 18, 22, 19, 20, 26, 18, 20, 21]
    bursts = [sweep(START + n * 6 * MINUTE, size) for n, size in enumerate(sizes)]
    async with alerting(tmp_path) as harness:
        await play(harness, in_order(*bursts, heartbeat(START, START + 2 * HOUR)), batch=10)
        assert statuses(harness) == [["firing", "resolved"]]
        assert harness.latest("alerts")[0]["end"].startswith("2026-12-10T00:54")


async def test_a_stray_probe_after_a_burst_is_no_slow_scan(tmp_path):
    stray = sweep(START + 30 * MINUTE, 1, first="10.7.0.1")
    events = in_order(sweep(START, 200), stray, heartbeat(START, START + HOUR))
    (alert,) = await alerts_of(tmp_path, events)
    assert (alert["status"], alert["end"]) == ("resolved", "2026-12-10T00:00:19+00:00")


async def test_a_scan_of_many_hosts_is_one_incident(tmp_path):
    scans = [port_scan(START + n * MINUTE, 30 + n, dst=address("10.1.0.1", n)) for n in range(12)]
    (alert,) = await alerts_of(tmp_path, in_order(*scans))
    assert "41 ports on 10.1.0.12" in alert["summary"]
    assert "and did the same on 11 other hosts." in alert["summary"]


async def test_a_quiet_stream_resolves_by_the_wall_clock(tmp_path):
    async with alerting(tmp_path) as harness:
        await play(harness, sweep(START, 30))
        await harness.idle(9 * MINUTE)
        assert statuses(harness) == [["firing"]]
        await harness.idle(2 * MINUTE)
        assert statuses(harness) == [["firing", "resolved"]]


async def test_an_incident_does_not_resolve_while_a_partition_lags(tmp_path):
    async with alerting(tmp_path, sources=2) as harness:
        await harness.feed("flows", heartbeat(START, START + MINUTE), source=1)
        await play(harness, in_order(sweep(START, 30), heartbeat(START, START + HOUR)), batch=20)
        assert statuses(harness) == [["firing"]]


TRAFFIC = in_order(
    sweep(START + 10 * MINUTE, 60),
    sweep(START + 3 * HOUR, 90),
    sweep(START + HOUR, 900, gap=9 * SECOND, src="10.9.9.1"),
    port_scan(START + 2 * HOUR, 400, gap=25 * SECOND, src="10.9.9.2"),
    flood(START + 4 * HOUR, 900, gap=300),
    heartbeat(START, START + 7 * HOUR),
)


def identities(alerts):
    return sorted((alert["id"], alert["subject"], alert["status"]) for alert in alerts)


async def test_a_file_gives_the_same_incidents_and_figures_in_any_order(tmp_path):
    async def figures(folder, events, shards):
        async with alerting(folder, bounded=True, shards=shards) as harness:
            for first in range(0, len(events), 500):
                await harness.feed("flows", events[first : first + 500])
                await harness.settle()
            await harness.finish()
            return {each["id"]: each | {"examples": []} for each in harness.latest("alerts")}

    ordered = await figures(tmp_path / "ordered", TRAFFIC, 1)
    shuffled = random.Random(1).sample(TRAFFIC, len(TRAFFIC))
    assert len(ordered) == 5
    assert await figures(tmp_path / "shuffled", shuffled, 3) == ordered
    assert await figures(tmp_path / "reversed", TRAFFIC[::-1], 2) == ordered


@pytest.mark.parametrize("seed", range(4))
async def test_skewed_partitions_and_crashes_give_the_same_ids(tmp_path, seed):
    expected = identities(await alerts_of(tmp_path / "calm", TRAFFIC))
    chance = random.Random(seed)
    partitions = [[], [], []]
    for event in TRAFFIC:
        chance.choice(partitions).append(event)
    read, committed = [0, 0, 0], [0, 0, 0]
    async with alerting(tmp_path / "rough", shards=2, sources=3) as harness:
        while unread := [each for each in range(3) if read[each] < len(partitions[each])]:
            (source,) = chance.choices(unread, [6**each for each in unread])
            events = partitions[source][read[source] :][: chance.randrange(1, 120)]
            await harness.feed("flows", events, source=source, first_offset=read[source])
            read[source] += len(events)
            harness.now_ms += 1500
            if chance.random() < 0.15:
                harness.crash()
                read = list(committed)
            elif chance.random() < 0.7:
                await harness.settle()
                committed = [max(0, offset - 30) for offset in read]
        await harness.idle(6000)
        assert identities(harness.latest("alerts")) == expected
        assert statuses(harness) == [["firing", "resolved"]] * len(expected)


async def test_rows_that_come_after_the_resolution_revise_the_same_incident(tmp_path):
    async with alerting(tmp_path) as harness:
        await play(harness, sweep(START, 30) + heartbeat(START, START + HOUR), batch=45)
        await play(harness, sweep(START + MINUTE, 20, first="10.1.1.1"))
        await harness.idle(6000)
        assert statuses(harness) == [["firing", "resolved"]]
        assert harness.latest("alerts")[0]["distinct"] == 50


async def test_incidents_are_remembered_up_to_a_limit_and_ids_are_never_used_twice(tmp_path):
    scans = [sweep(START + n * 30 * MINUTE, 30) for n in range(8)]
    async with alerting(tmp_path, settings={"alerts": {"max_incidents": 3}}) as harness:
        await play(harness, in_order(*scans, heartbeat(START, START + 5 * HOUR)), batch=20)
        assert statuses(harness) == [["firing", "resolved"]] * 8
        crowd = [sweep(START + 6 * HOUR, 30, src=address("10.8.0.1", n)) for n in range(5)]
        await play(harness, in_order(*crowd))
        gauges = harness.cluster.status().gauges
        assert (gauges["alerts_firing"], gauges["alerts_dropped_incidents_total"]) == (3, 2)


async def test_the_incidents_of_a_rule_that_was_switched_off_resolve(tmp_path):
    async with alerting(tmp_path) as harness:
        await play(harness, sweep(START, 30))
    async with alerting(
        tmp_path, settings={"rules": {"host_sweep": {"enabled": False}}}
    ) as harness:
        await harness.settle()
        assert named(harness.latest("alerts")) == [("host_sweep", "10.9.9.9")]
        assert statuses(harness) == [["resolved"]]


async def test_a_floor_may_change_but_a_window_may_not(tmp_path):
    async with alerting(tmp_path) as harness:
        await play(harness, sweep(START, 20))
    async with alerting(tmp_path, settings={"rules": {"host_sweep": {"floor": 21}}}) as harness:
        await harness.feed("flows", sweep(START, 21), first_offset=0)
        await harness.settle()
        assert statuses(harness) == [["firing"]]
    with pytest.raises(UsageError, match=r"rules\.fan_in\.window was 300s and is now 60s"):
        await alerts_of(tmp_path, [], settings={"rules": {"fan_in": {"window": "1m"}}})
