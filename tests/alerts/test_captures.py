"""Public captures, with the default rules."""

import dataclasses
import itertools

import numpy as np
import pytest

from sketchstream.inputs.batches import FlowBatch
from tests.support.alerts import alerting, capture, named

EXPECTED = {
    "nmap.zeek.json.gz": [("host_sweep", "172.16.1.11"), ("port_scan", "172.16.1.11")],
    "normal-p2p.binetflow.gz": [],
    "normal-desktop.binetflow": [],
    # 104.156.155.13 probes 815 ports in the course of the day, up to 109 of them in an hour.
    # Each `scan` probes over 100 ports, of which one at the most answers.
    "desktop-day-1.zeek.log.gz": [
        ("port_scan", "104.152.52.193"),
        ("port_scan", "104.156.155.13"),
        *(("scan", each) for each in ("162.142.125.0/24", "167.248.133.0/24", "79.124.62.34")),
    ],
    "desktop-day-2.zeek.log.gz": [
        ("port_scan", "51.89.192.233"),
        *(("scan", each) for each in ("162.142.125.0/24", "167.94.138.0/24", "79.124.62.34")),
    ],
    "port-scan.zeek.json": [("port_scan", "192.168.1.9")],
    "udp-sweep.bro.log": [("host_sweep", "192.168.33.10")],
    "syn-flood.nfdump.csv.gz": [("fan_in", "172.20.10.2")],
    "udp-backscatter.nfdump.csv": [],
    "suricata.eve.json.gz": [("scan", "193.46.255.92")],
    "goflow-v1.jsonl": [],
    "aws-vpc-v2.log": [],
}
COLUMNS = [field.name for field in dataclasses.fields(FlowBatch) if field.name != "column"]


def joined(batches):
    return {name: np.concatenate([getattr(each, name) for each in batches]) for name in COLUMNS}


def batch_of(columns, rows):
    taken = {name: column[rows] for name, column in columns.items()}
    return FlowBatch(**taken | {"records": np.arange(len(rows), dtype=np.uint32)}, column=None)


def one_way(columns):
    """As a NetFlow exporter without flags would list them: each answer is a flow of its own."""
    answered = (columns["answered"] == 1) & (columns["proto"] != 1)
    back = {name: column[answered] for name, column in columns.items()}
    for end in ("high", "low", "port"):
        back[f"src_{end}"], back[f"dst_{end}"] = back[f"dst_{end}"], back[f"src_{end}"]
    both = {name: np.concatenate([columns[name], back[name]]) for name in COLUMNS}
    both["answered"][:], both["tcp_flags"][:] = -1, -1
    return both


async def incidents(folder, name, change=lambda columns: columns):
    async with alerting(folder, bounded=True) as harness:
        columns = change(joined(capture(harness.config, name)))
        await harness.feed_batch("flows", batch_of(columns, np.arange(len(columns["proto"]))))
        await harness.finish()
        return harness.latest("alerts")


@pytest.mark.parametrize("name", EXPECTED)
async def test_a_capture_raises_its_scanners_and_floods_and_nothing_else(tmp_path, name):
    assert named(await incidents(tmp_path, name)) == EXPECTED[name]


@pytest.mark.parametrize(
    ("name", "count", "words"),
    [
        ("desktop-day-2.zeek.log.gz", 72, "72 ports on 147.32.83.234"),
        ("port-scan.zeek.json", 42, "42 ports on 45.33.32.156"),
        ("udp-sweep.bro.log", 139, "139 hosts on udp/16464"),
    ],
)
async def test_a_scan_is_counted_exactly(tmp_path, name, count, words):
    (alert,) = (each for each in await incidents(tmp_path, name) if each["rule"] != "scan")
    assert (alert["low"], alert["distinct"], alert["high"]) == (count, count, count)
    assert words in alert["summary"]
    assert len(alert["examples"]) == 5


@pytest.mark.parametrize(
    "name", ["normal-p2p.binetflow.gz", "normal-desktop.binetflow", "udp-sweep.bro.log"]
)
async def test_replies_listed_as_flows_of_their_own_change_no_verdict(tmp_path, name):
    assert named(await incidents(tmp_path, name, one_way)) == EXPECTED[name]


async def test_the_victim_of_a_flood_is_no_scanner_even_without_flags(tmp_path):
    alerts = await incidents(tmp_path, "syn-flood.nfdump.csv.gz", one_way)
    assert named(alerts) == [("fan_in", "172.20.10.2")]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
async def test_captures_of_many_years_on_one_topic_give_the_same_incidents(tmp_path, seed):
    """Rows go to any partition, those are read at any pace, and the worker keeps restarting."""
    random = np.random.default_rng(seed)
    async with alerting(tmp_path, shards=3, sources=4) as harness:
        names = random.permutation(list(EXPECTED))
        columns = joined([batch for name in names for batch in capture(harness.config, name)])
        owners = random.integers(4, size=len(columns["proto"]))
        queues = [np.array_split(np.flatnonzero(owners == each), 12) for each in range(4)]
        paces = random.random(4) ** 2 + 0.05
        while any(queues):
            weights = paces * [bool(queue) for queue in queues]
            source = int(random.choice(4, p=weights / weights.sum()))
            await harness.feed_batch(
                "flows", batch_of(columns, queues[source].pop(0)), source=source
            )
            harness.now_ms += 100
            await (harness.restart() if random.random() < 0.1 else harness.settle())
        await harness.idle(3000)
        found = named(harness.latest("alerts"))
    # The desktop's two days are consecutive, so a scan that is in both is one incident.
    assert found == sorted(set(itertools.chain(*EXPECTED.values())))
