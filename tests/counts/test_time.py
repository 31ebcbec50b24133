"""When windows are published, revised and dropped."""

from datetime import datetime

import pytest

from tests.support.counts import (
    DAY,
    HOUR,
    NOW,
    api_of,
    counting,
    exact_counts,
    iso,
    published_counts,
    view,
)


async def pass_time(harness, duration_ms):
    """Wall time goes by while the stream stays busy."""
    for _ in range(2):
        harness.now_ms += duration_ms // 2
        await harness.settle()


@pytest.mark.parametrize("shards", [1, 3])
async def test_a_minute_is_published_once_every_source_has_passed_it(tmp_path, shards):
    first_minute = {(key, "1m", iso(NOW - 600)): (2, 2) for key in ("a", None)}
    async with counting(tmp_path, sources=2, shards=shards) as harness:
        await harness.feed("views", [view(NOW - 600, viewer="x"), view(NOW - 60)], source=0)
        await harness.feed("views", [view(NOW - 590, viewer="y")], source=1)
        await pass_time(harness, 2000)
        assert harness.records("counts") == []
        await harness.feed("views", [view(NOW - 500)], source=1)
        await pass_time(harness, 2000)
        assert first_minute.items() <= published_counts(harness).items()
        assert {record["window"] for record in harness.records("counts")} == {"1m"}


async def test_open_windows_are_published_on_a_timer_and_only_where_they_changed(tmp_path):
    events = [view(NOW, "a"), view(NOW, "b")]
    async with counting(tmp_path, metric={"publish_interval": "10s"}) as harness:
        await harness.feed("views", events)
        await pass_time(harness, 22_000)
        assert published_counts(harness) == exact_counts(events)
        harness.results.clear()
        await harness.feed("views", [view(NOW, "b", "new")])
        await pass_time(harness, 22_000)
        assert {record["key"] for record in harness.records("counts")} == {"b", None}


async def test_a_quiet_stream_publishes_everything_and_a_late_event_revises_it(tmp_path):
    events = [view(NOW - DAY, viewer="x"), view(NOW)]
    async with counting(tmp_path, shards=2) as harness:
        await harness.feed("views", events)
        await harness.idle(1500)
        assert published_counts(harness) == exact_counts(events)
        events.append(view(NOW - DAY + 1, viewer="y"))
        await harness.feed("views", events[-1:])
        await harness.idle(1500)
        assert published_counts(harness) == exact_counts(events)
        published = len(harness.records("counts"))
        await harness.idle(1000 * 100 * DAY)
        assert len(harness.records("counts")) == published
        async with api_of(harness) as get:
            assert (await get("counts", from_=NOW - DAY, to=NOW - DAY + 60))["distinct"] == 2


@pytest.mark.parametrize("shards", [1, 3])
async def test_an_event_counts_in_each_window_still_retained_and_is_late_for_the_rest(
    tmp_path, shards
):
    async with counting(tmp_path, shards=shards) as harness:
        await harness.feed("views", [view(NOW)])
        await harness.feed("views", [view(NOW - 3 * DAY), view(NOW - 40 * DAY), view(86_400)])
        await harness.restart()
        await harness.idle(1500)
        for key in ("a", None):
            mine = [each for each in harness.latest("counts") if each["key"] == key]
            events = {w: sum(r["events"] for r in mine if r["window"] == w) for w in ("1m", "1h")}
            assert events == {"1m": 1, "1h": 2}
            assert [each["events"] for each in mine if each["window"] == "all"] == [4]
        assert harness.cluster.status().gauges["counts_late_events_total"] == 3
        async with api_of(harness) as get:
            viewers = (await get("metrics"))["items"][0]
            assert viewers["late_events"] == {"1m": 3, "1h": 2, "1d": 1}
            assert (viewers["first"], viewers["latest"]) == (iso(86_400), iso(NOW + 60))
            series = await get("series")
            assert (series["window"], series["complete"]) == ("1d", False)
            assert sum(point["events"] for point in series["items"]) == 3


@pytest.mark.usefixtures("small_leaves")
@pytest.mark.parametrize("shards", [1, 2])
async def test_a_fast_replay_publishes_every_window_whole_before_dropping_it(tmp_path, shards):
    metric = {"windows": ["1m", "1h"], "retention": {"1m": "5m", "1h": "1h"}}
    events = [view(NOW - 6 * HOUR + at, f"k{at % 20}", f"u{at}") for at in range(0, 6 * HOUR, 4)]
    sizes = []
    async with counting(tmp_path, shards=shards, metric=metric) as harness:
        for first in range(0, len(events), 450):
            await harness.feed("views", events[first : first + 450])
            harness.now_ms += 600
            await (harness.restart() if first % 1800 == 0 else harness.cluster.tick())
            sizes.append(harness.cluster.status().gauges["counts_stored_bytes"])
        await harness.idle(1500)
        exact = exact_counts(events).items()
        assert published_counts(harness) == {at: n for at, n in exact if at[1] in ("1m", "1h")}
    assert max(sizes[6:]) < 1.6 * max(sizes[:6])


async def test_a_finite_run_drops_nothing_however_old_or_unordered(tmp_path):
    events = [view(NOW - at * 7919 * 60 % (50 * 365 * DAY), viewer=f"u{at}") for at in range(900)]
    events += [view(60)]
    async with counting(tmp_path, bounded=True, shards=2) as harness:
        for first in range(0, len(events), 300):
            await harness.feed("views", events[first : first + 300])
            await pass_time(harness, 100_000)
        await harness.finish()
        assert published_counts(harness) == exact_counts(events)
        assert harness.cluster.status().gauges["counts_late_events_total"] == 0
        harness.cluster.expect_end(False)
        await harness.idle(1500)
        async with api_of(harness) as get:
            assert (await get("counts", from_=60, to=120))["events"] == 1


async def test_a_time_far_in_the_future_is_rejected_and_expires_nothing(tmp_path):
    async with counting(tmp_path) as harness:
        decoded = await harness.feed("views", [view(NOW + 30 * DAY)])
        await harness.feed("views", [view(NOW - HOUR)])
        await harness.idle(1500)
        assert len(decoded.rejections) == 1
        assert published_counts(harness) == exact_counts([view(NOW - HOUR)])


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
async def test_a_day_with_a_clock_change_has_its_true_length(tmp_path, day, hours):
    noon = int(datetime.fromisoformat(f"{day}T12:00Z").timestamp())
    events = [view(noon + at * HOUR, viewer=f"u{at}") for at in range(-60, 40)]
    async with counting(tmp_path, bounded=True, settings={"time_zone": "Europe/Berlin"}) as harness:
        await harness.feed("views", events)
        await harness.finish()
        assert published_counts(harness) == exact_counts(events, "Europe/Berlin")
        days = [each for each in harness.latest("counts") if each["window"] == "1d"]
        record = next(each for each in days if each["start"].startswith(day))
        assert record["events"] == hours
        async with api_of(harness) as get:
            series = await get("series", from_=day, to=record["end"], window="1h")
            trending = await get("trending", from_=day, to=record["end"])
    assert [point["events"] for point in series["items"]] == [1] * hours
    assert trending["items"][0]["change"] == hours - 24
