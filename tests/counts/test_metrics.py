"""Metrics defined by configuration alone."""

import json
import random
import subprocess
import sys
from collections import defaultdict
from datetime import UTC, datetime

import pytest

from sketchstream.config.loading import build_config
from sketchstream.errors import UsageError
from tests.support.counts import NOW, api_of, counting, view
from tests.support.requirements import ROOT, data_file


def test_the_manuals_example_counts_excite_queries_per_user_and_hour(tmp_path):
    log = data_file("views/excite-small.log")
    example = (ROOT / "docs/reference/counts.md").read_text().split("```toml\n")[1].split("```")[0]
    (tmp_path / "excite.toml").write_text(example)
    arguments = ["--config", "excite.toml", "--input", f"searches={log}", "--out", "out"]
    program = "from sketchstream.cli.main import main; main()"
    subprocess.run([sys.executable, "-c", program, "run", *arguments], cwd=tmp_path, check=True)

    queries = defaultdict(list)
    for line in log.read_text(encoding="latin-1").splitlines():
        user, time, query = line.split("\t")
        hour = datetime.strptime(time[:8], "%y%m%d%H").replace(tzinfo=UTC)
        if query.strip():
            queries[user, hour.isoformat()].append(query.strip())
    records = map(json.loads, (tmp_path / "out/counts.jsonl").read_text().splitlines())
    assert {
        (record["key"], record["start"]): (record["distinct"], record["events"])
        for record in records
        if record["window"] == "1h" and record["key"]
    } == {identity: (len(set(each)), len(each)) for identity, each in queries.items()}


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        (["method = GET"], "ac"),
        (["method != GET"], "bd"),
        (["method in POST, 'GET'"], "abc"),
        (["method not in POST, PUT"], "acd"),
        (["reply.status >= 404"], "bc"),
        (["reply.status < 404.5", "method == 'GET'"], "a"),
        (["item starts with b"], "b"),
        (["item not starts with b", "reply.status > -1"], "ac"),
    ],
)
async def test_a_filter_keeps_the_events_that_meet_all_of_it(tmp_path, conditions, expected):
    events = [
        view(NOW, "a", method="GET", reply={"status": 200}),
        view(NOW, "b", method="POST", reply={"status": 404}),
        view(NOW, "c", method="GET", reply={"status": "500"}),
        view(NOW, "d", reply={"status": "none"}),
    ]
    async with counting(tmp_path, metric={"filter": conditions}) as harness:
        await harness.feed("views", events)
        await harness.finish()
        assert {record["key"] for record in harness.latest("counts")} == {None, *expected}


async def test_several_fields_make_a_key_or_an_element_without_being_confused(tmp_path):
    metric = {"key": ["item", "geo.city"], "count": ["viewer", "device"]}
    events = [
        view(NOW, "a|b", "x", geo={"city": "c"}, device="yz"),
        view(NOW, "a", "x", geo={"city": "b|c"}, device="yz"),
        view(NOW, "a", "xy", geo={"city": "b|c"}, device="z"),
        view(NOW, "a", "z", geo={"city": "b|c"}, device="xy"),
    ]
    async with counting(tmp_path, metric=metric) as harness, api_of(harness) as get:
        await harness.feed("views", events)
        top = {item["key"]: item["distinct"] for item in (await get("top"))["items"]}
        assert top == {"a|b\\|c": 3, "a\\|b|c": 1}
        assert (await get("counts", key="a|b\\|c"))["distinct"] == 3


async def test_flows_are_distinct_five_tuples_for_each_destination(tmp_path):
    flow = {"ts": NOW, "src_ip": "10.0.0.1", "dst_ip": "2001:db8::1", "proto": "tcp"}
    flow |= {"src_port": 1, "dst_port": 2}
    changes = [{}, {}, {"src_port": 2, "dst_port": 1}, {"proto": "udp"}, {"src_ip": "10.0.0.2"}]
    async with counting(tmp_path, shards=3) as harness, api_of(harness) as get:
        await harness.feed("flows", [flow | each for each in [*changes, {"dst_ip": "10.0.0.9"}]])
        answer = await get("counts", metric="flows", key="2001:DB8:0::1")
        assert (answer["distinct"], answer["events"]) == (4, 5)
        assert (await get("counts", metric="flows"))["distinct"] == 5


async def test_a_value_has_its_exact_sum_minimum_maximum_and_mean(tmp_path):
    prices = [0.1, 0.2, 10**17, -(10**17), "19.99", "free", None]
    exact = {"values": 5, "sum": 20.29, "min": -(10**17), "max": 10**17, "mean": 4.058}
    events = [view(NOW - 60 * at, price=price) for at, price in enumerate(prices)]
    async with counting(tmp_path, metric={"value": "price"}) as harness, api_of(harness) as get:
        await harness.feed("views", events)
        await harness.finish()
        records = [each for each in harness.latest("counts") if each["window"] == "all"]
        answers = [await get("counts", last="1h", to=NOW + 1), (await get("top"))["items"][0]]
        for answer in records + answers:
            assert (exact | {"events": 7}).items() <= answer.items()
        assert (await get("counts", key="unseen"))["mean"] is None


async def test_past_max_keys_new_keys_count_only_for_the_whole_stream(tmp_path, caplog):
    async with counting(tmp_path, metric={"max_keys": 50}) as harness:
        await harness.feed("views", [view(NOW, f"old-{n}") for n in range(50)])
        await harness.restart()
        await harness.feed("views", [view(NOW, f"new-{n}", f"u{n}") for n in range(500)])
        await harness.feed("views", [view(NOW, "old-7", "another")])
        async with api_of(harness) as get:
            top, whole = await get("top", limit=1000), await get("counts")
            kept, refused = await get("counts", key="old-7"), await get("counts", key="new-7")
        gauges = harness.cluster.status().gauges
    assert (len(top["items"]), top["unkeyed_events"], whole["events"]) == (50, 500, 551)
    assert (kept["high"], kept["complete"]) == (2, True)
    assert (refused["distinct"], refused["high"], refused["complete"]) == (0, 500, False)
    assert (gauges["counts_budget_in_force"], gauges["counts_unkeyed_events_total"]) == (1, 500)
    assert "metrics.viewers.max_keys" in caplog.text


@pytest.mark.parametrize("seed", range(3))
async def test_the_extent_is_the_same_whether_or_not_rows_still_wait(tmp_path, seed):
    draw, waited = random.Random(seed), 0
    async with counting(tmp_path, metric={"max_keys": 60}, shards=1) as harness:
        stage = harness.stage("counts")
        counter = stage._counters["viewers"]
        for step in range(100):
            ts = NOW - 600 + draw.randint(-5 * step, 5 * step)
            await harness.feed("views", [view(ts, f"i{draw.randrange(200)}") for _ in range(2)])
            answered = stage.extent("viewers")
            waited += bool(counter._waiting)
            counter.gather()
            assert answered == counter.extent
    assert waited
    assert answered.unkeyed


async def test_without_all_time_each_longest_window_has_a_budget_of_its_own(tmp_path):
    async with counting(tmp_path, metric={"max_keys": 1, "windows": ["5m"]}) as harness:
        for ts, item in [(NOW - 300, "a"), (NOW - 100, "b"), (NOW, "c")]:
            await harness.feed("views", [view(ts, item)])
            await harness.idle(1500)
        assert {record["key"] for record in harness.latest("counts")} == {None, "a", "c"}


@pytest.mark.parametrize(
    ("metric", "cause"),
    [
        ({"windows": ["7m"]}, "not one of 1m"),
        ({"windows": ["2m", "5m"]}, "not a whole number of 2m"),
        ({"retention": {"all": "1d"}}, "not one of: 1m, 1h, 1d"),
        ({"filter": "status"}, "FIELD TEST VALUE"),
        ({"filter": "status < many"}, "needs a number"),
        ({"sketch": "bottom-k", "precision": 17}, "at most 16"),
        ({"count": []}, "at least one"),
    ],
)
def test_a_wrong_metric_is_refused_with_the_cause(metric, cause):
    with pytest.raises(UsageError, match=f"metrics.viewers.*{cause}"):
        build_config({"metrics": {"viewers": metric}})


async def test_state_refuses_another_precision_but_not_another_retention(tmp_path):
    async with counting(tmp_path) as harness:
        await harness.feed("views", [view(NOW)])
        await harness.finish()
    with pytest.raises(UsageError, match=r"metrics\.viewers\.precision was 14 and is now 12"):
        await counting(tmp_path, metric={"precision": 12}).__aenter__()
    longer = counting(tmp_path, metric={"retention": {"1m": "90d"}})
    async with longer as harness, api_of(harness) as get:
        assert (await get("counts", key="a"))["events"] == 1
