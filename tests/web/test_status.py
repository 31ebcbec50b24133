import asyncio
import json
import subprocess

from prometheus_client.parser import text_string_to_metric_families

from sketchstream.streams.status import WorkerStatus
from sketchstream.web.rates import Rates
from tests.support.requirements import program
from tests.support.web import ScriptedCluster, client_of, fetch, json_of, worker


async def next_update(response):
    return json.loads((await response.content.readuntil(b"\n\n")).removeprefix(b"data: "))


async def test_the_status_sums_every_worker():
    cluster = ScriptedCluster()
    cluster.workers = [
        worker(
            "b", [1], events=5, rejected=1, lag=7, stream_time_ms=2000, gauges={"alerts_firing": 1}
        ),
        worker("a", [0], events=6, lag=3, skipped={"image": 2}, gauges={"alerts_firing": 2}),
    ]
    async with client_of(cluster) as client:
        status = await json_of(client, "/api/status")
    views = status["streams"]["views"]
    assert (views["events"], views["rejected"], views["skipped"]) == (11, 1, {"image": 2})
    assert views["latest"] == "1970-01-01T00:00:02Z"
    assert (status["lag"], status["ready"], status["generated"]) == (10, True, False)
    assert status["gauges"] == {"alerts_firing": 3}
    assert [(w["worker"], w["shards"]) for w in status["workers"]] == [("a", [0]), ("b", [1])]


async def test_the_status_names_the_shards_that_nobody_serves():
    cluster = ScriptedCluster()
    cluster.workers = [worker("a", [0]), WorkerStatus(worker="b")]
    async with client_of(cluster) as client:
        status = await json_of(client, "/api/status")
    assert (status["ready"], status["unserved_shards"]) == (False, [1])


async def test_a_recovering_worker_is_alive_but_not_ready():
    cluster = ScriptedCluster()
    async with client_of(cluster) as client:
        assert (await fetch(client, "/readyz")).status == 200
        cluster.workers = [worker(ready=False)]
        unready = await fetch(client, "/readyz")
        assert (unready.status, unready.headers["Retry-After"]) == (503, "1")
        assert (await fetch(client, "/healthz")).status == 200


def test_rates_follow_the_last_five_seconds():
    rates = Rates()
    for second in range(20):
        events = 100 * second if second < 10 else 1000 + 10 * (second - 10)
        rates.add(second, [worker("a", events=events), worker("b", events=second)])
    assert rates.current == {"views": 11}
    assert [point.events_per_second["views"] for point in rates.history][::9] == [101, 11]


def test_a_worker_that_restarts_or_comes_back_makes_no_spike():
    rates = Rates()
    rates.add(0, [worker("a", events=9000)])
    rates.add(1, [worker("a", events=10, started_ms=2), worker("b", events=5000)])
    rates.add(2, [worker("a", events=30, started_ms=2), worker("b", events=5000)])
    assert rates.current == {"views": 10}


async def test_live_clients_hear_of_new_events_and_do_not_hold_up_a_shutdown():
    cluster = ScriptedCluster()
    async with asyncio.timeout(30), client_of(cluster) as client:
        response = await client.get("/api/live")
        assert response.content_type == "text/event-stream"
        assert (await next_update(response))["streams"]["views"]["events"] == 0
        cluster.workers = [worker(events=3)]
        while not (events := (await next_update(response))["streams"]["views"]["events"]):
            pass
    assert events == 3


async def scraped(cluster, *paths):
    async with client_of(cluster) as client:
        for path in paths:
            await fetch(client, path)
        return await (await fetch(client, "/metrics")).text()


async def test_metrics_report_this_worker_and_take_no_label_from_a_request():
    cluster = ScriptedCluster()
    cluster.workers = [
        worker(events=5, lag=2, stream_time_ms=1500, gauges={"counts_late_events_total": 4}),
        worker("b", events=100),
    ]
    text = await scraped(cluster, "/chosen-1", "/static/chosen-2", "/api/status?chosen-3=1")
    samples = {
        (sample.name, *sample.labels.values()): (family.type, sample.value)
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert samples["sketchstream_events_total", "views"] == ("counter", 5)
    assert samples["sketchstream_lag_records", "views"] == ("gauge", 2)
    assert samples["sketchstream_event_time_seconds", "views"] == ("gauge", 1.5)
    assert samples["sketchstream_counts_late_events_total",] == ("counter", 4)
    assert samples["sketchstream_http_requests_total", "unmatched", "404"] == ("counter", 1)
    assert "chosen" not in text


async def test_promtool_finds_no_fault_in_the_metrics():
    command = [program("promtool"), "check", "metrics"]
    text = await scraped(ScriptedCluster(), "/api/status")
    done = await asyncio.to_thread(
        subprocess.run, command, input=text, text=True, capture_output=True
    )
    assert done.returncode == 0, done.stderr
