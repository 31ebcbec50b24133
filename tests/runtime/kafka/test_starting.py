"""Where reading begins: `start`, several topics, and what an earlier release left."""

import json
import signal
import time
from datetime import UTC, datetime

import pytest

from sketchstream.config.loading import build_config
from sketchstream.errors import UsageError
from tests.support.kafka_outcome import latest
from tests.support.kafka_workers import Application, eventually
from tests.support.released import released_worker

VIEW = {"ts": 1_709_294_400, "item": "a", "viewer": "b"}


async def test_a_stream_reads_several_topics_from_a_time_and_another_from_the_end(
    broker, app_name, tmp_path
):
    topics = [f"{app_name}-{region}" for region in ("eu", "us")]
    hour_ago_ms = 1000 * (int(time.time()) - 3600)
    start = datetime.fromtimestamp(hour_ago_ms / 1000, UTC).isoformat()
    streams = {"views": {"topic": topics, "start": start}, "clicks": {"start": "latest"}}
    metrics = {"items": {"stream": "clicks", "count": "item"}}
    async with Application(
        broker, app_name, tmp_path, {"streams": streams, "metrics": metrics}
    ) as app:
        producer = await app.producer()
        for topic, partition in ((topics[0], 0), (topics[1], 0), (topics[1], 3)):
            for time_ms in (hour_ago_ms - 1, hour_ago_ms, hour_ago_ms + 1):
                await producer.send(topic, json.dumps(VIEW).encode(), None, partition, time_ms)
        await app.produce("clicks", [VIEW] * 5)
        await producer.flush()
        workers = await app.start_ready("a", "b")
        await app.until_events(6)
        for worker in workers:
            await worker.stop(signal.SIGKILL)
        await app.produce("clicks", [VIEW] * 2)
        await app.produce("views", [VIEW | {"ts": VIEW["ts"] + 300}])
        await app.start_ready("a")
        await app.until_events(2, "items")
        await app.until_events(7)

        async def closed():
            rows = latest((await app.results())["counts"])
            return any(row["window"] == "1m" and row["events"] == 6 for row in rows)

        await eventually(closed, "the first minute to be published")


@pytest.mark.parametrize(
    ("streams", "said"),
    [
        ({"views": {"start": "newest"}}, "start must be"),
        ({"views": {"start": 1772101200000}}, "start must be"),
        ({"views": {"topic": "t", "start": "latest"}, "more": {"topic": "t"}}, "the same start"),
    ],
)
def test_a_start_that_cannot_hold_is_refused(streams, said):
    with pytest.raises(UsageError, match=said):
        build_config({"streams": streams})


async def test_an_application_of_the_first_release_upgrades_in_place_under_load(application):
    app = application
    text = " ".join(f"word{number}" for number in range(700_000))
    async with released_worker(app, "a") as old:
        await eventually(lambda: old.get("/readyz"), "the released worker to be ready")
        await app.produce("views", [VIEW] * 50)
        await app.produce("pages", [{"url": "https://a.example/large", "text": text}])

        async def stored():
            return (await old.get("/api/search", q="word699") or {}).get("items")

        await eventually(stored, "the large page to be stored")
        await app.produce("views", [VIEW] * 50, partition=1)
        new = app.start("b")
        assert await old.exit_status() == 1
        assert "upgrade sketchstream" in old.log
    await app.produce("views", [VIEW] * 50, partition=2)
    await app.produce("pages", [{"url": "https://a.example/copy", "text": text}])
    await app.start_ready("a")
    await app.until_events(150)
    assert "Rebuilding" not in app.workers["a"].log

    async def pairs():
        return latest((await app.results())["duplicates"])

    [pair] = await eventually(pairs, "the copy of the stored page to be found")
    assert pair["duplicate_of"] == "https://a.example/large"
    assert (await new.get("/api/counts"))["complete"]


async def test_a_stream_that_needs_a_setting_commits_nothing_until_a_record_is_usable(application):
    app, framed = application, b"\x00\x00\x00\x00\x07\x02a\x02b"
    await app.produce("views", [framed] * 3)

    async def waiting():
        status = await app.stream_status("views")
        return status["lag"] == 3 and not status["skipped"] and status["waiting_for"]

    for _ in range(2):
        worker = app.start("a")
        assert "registry.url" in await eventually(waiting, "the stream to wait")
        await worker.stop()
    app.start("a")
    await eventually(waiting, "the stream to wait")
    await app.produce("views", [VIEW])
    await app.until_events(1)
    status = await app.stream_status("views")
    assert (status["waiting_for"], sum(status["skipped"].values())) == (None, 3)
