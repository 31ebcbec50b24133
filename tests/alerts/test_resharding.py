"""A move to another number of shards changes no incident."""

import pytest

from sketchstream.alerts.messages import STAGE, DeliveryReceipt
from sketchstream.alerts.notify.backlog import receiver_id
from tests.support.alerts import (
    HOUR,
    MINUTE,
    SECOND,
    START,
    address,
    alerting,
    flood,
    heartbeat,
    in_order,
    named,
    play,
    port_scan,
    sweep,
)

MOVE_MS = START + 10 * SECOND
FIELDS = ("id", "rule", "subject", "status", "distinct", "threshold", "baseline")


def attacks():
    """Each is under way at the move. Half have fired by then, and the rest need both halves."""
    for n in range(8):
        source = address("10.9.0.1", 256 * n)
        yield sweep(MOVE_MS - (3500 if n % 2 else 450), 26 + 14 * (n % 2), src=source)
        yield port_scan(MOVE_MS - (3500 if n % 2 else 450), 26 + 14 * (n % 2), src=f"10.7.{n}.1")
        yield flood(MOVE_MS - (2520 if n % 2 else 900), 255, dst=f"10.{20 + n}.0.1")
        yield sweep(MOVE_MS - 6000, 120, src=f"10.6.{n}.1", answered=True)
    yield [
        each | {"src_ip": address("11.0.0.1", n * 999), "dst_ip": address("10.8.0.0", n * 7 % 1024)}
        for n, each in enumerate(flood(START, 3000, gap=6))
    ]
    yield [each | {"src_ip": "10.5.0.1"} for each in flood(START, 14_000, gap=1, dst="9.9.9.9")]


async def incidents(folder, events, move_ms, moves):
    async with alerting(folder, shards=4) as harness:
        await play(harness, [each for each in events if each["ts"] < move_ms], batch=50_000)
        await harness.idle(3 * SECOND)
        for shards in moves:
            await harness.reshard(shards)
        await play(harness, [each for each in events if each["ts"] >= move_ms], batch=50_000)
        await harness.idle(6 * SECOND)
        return harness.latest("alerts")


def told(alerts):
    """Volumes are estimated anew in each run."""
    fields = {"outbound_flood": FIELDS[:4]}
    return sorted([each[name] for name in fields.get(each["rule"], FIELDS)] for each in alerts)


@pytest.mark.slow
async def test_attacks_under_way_become_the_same_incidents(tmp_path):
    events = in_order(*attacks(), heartbeat(START, START + 20 * MINUTE))
    undisturbed = await incidents(tmp_path / "undisturbed", events, MOVE_MS, [])
    assert len(undisturbed) == 34
    for moves in ([7], [1], [7, 3]):
        moved = await incidents(tmp_path / f"to-{len(moves)}-{moves[0]}", events, MOVE_MS, moves)
        assert told(moved) == told(undisturbed)


@pytest.mark.slow
async def test_a_learned_baseline_moves_with_its_subject(tmp_path):
    servers = [f"10.{20 + n}.0.1" for n in range(4)]
    events = in_order(
        *(
            flood(ts, 260, dst=server, answered=True)
            for server in servers
            for ts in range(START, START + 2 * HOUR, 5 * MINUTE)
        ),
        *(flood(START + 2 * HOUR, 1500, dst=server, answered=True) for server in servers),
        heartbeat(START, START + 2 * HOUR + 20 * MINUTE),
    )
    undisturbed = await incidents(tmp_path / "undisturbed", events, START + 2 * HOUR, [])
    learned = {
        each["subject"] for each in undisturbed if each["baseline"] and each["rule"] == "fan_in"
    }
    assert learned == set(servers)
    moved = await incidents(tmp_path / "moved", events, START + 2 * HOUR, [7])
    assert told(moved) == told(undisturbed)


@pytest.mark.parametrize("shards", [1, 7])
async def test_each_receiver_still_gets_what_it_has_not_taken(tmp_path, shards):
    urls = ["http://127.0.0.1:9/down", "http://127.0.0.1:9/up"]
    down, up = (receiver_id("webhook", url) for url in urls)
    sweeps = (sweep(START, 40, src=f"10.9.{n}.1") for n in range(10))

    def waiting(receiver, shards):
        stages = (harness.stage(STAGE, shard) for shard in range(shards))
        return [each for at in stages for each in at.pending(DeliveryReceipt(receiver, 0)).alerts]

    async with alerting(tmp_path, shards=4, settings={"alerts": {"webhooks": urls}}) as harness:
        await play(harness, in_order(*sweeps, heartbeat(START, START + 20 * MINUTE)))
        await harness.idle(3 * SECOND)
        for stage in (harness.stage(STAGE, shard) for shard in range(4)):
            taken = stage.pending(DeliveryReceipt(up, 0)).alerts
            stage.backlog.note(DeliveryReceipt(up, len(taken)))
        await harness.reshard(shards)
        assert waiting(up, shards) == []
        assert len(named(harness.latest("alerts"))) == 10
        for alert in harness.latest("alerts"):
            its = [each.status for each in waiting(down, shards) if each.id == alert["id"]]
            assert its == ["firing", "resolved"]
