"""The routes, against exact answers."""

import random
import time
from collections import defaultdict
from datetime import datetime

import datasketches
import pytest

from sketchstream_core.distinct import SKETCHES, Sketch
from tests.support.counts import DAY, HOUR, NOW, api_of, counting, iso, random_views, view

pytestmark = pytest.mark.usefixtures("small_leaves")
EVENTS = random_views(11, 4000, items=400, viewers=600, seconds=4 * DAY)


def within(answer, keys=(), events=EVENTS):
    start, end = (datetime.fromisoformat(answer[side]).timestamp() for side in ("from", "to"))
    return [e for e in events if start <= e["ts"] < end and (not keys or e["item"] in keys)]


def tally(events):
    return {"distinct": len({event["viewer"] for event in events}), "events": len(events)}


def scores(events, by):
    by_key = defaultdict(list)
    for event in events:
        by_key[event["item"]].append(event)
    return {key: tally(each)[by] for key, each in by_key.items()}


@pytest.fixture(params=[1, 3], ids=["one shard", "three shards"])
async def get(request, tmp_path):
    """Some of the events are written, some gathered, and the last have only just arrived."""
    async with counting(tmp_path, shards=request.param) as harness:
        await harness.feed("views", EVENTS[:2500])
        await harness.idle(1500)
        await harness.feed("views", EVENTS[2500:3500])
        await harness.restart()
        await harness.feed("views", EVENTS[3500:])
        async with api_of(harness) as get:
            yield get


async def test_any_range_counts_exactly_what_it_says_it_covers(get):
    draw = random.Random(1)
    assert tally(EVENTS).items() <= (await get("counts")).items()
    for _ in range(30):
        start, end = sorted(draw.sample(range(NOW - 5 * DAY, NOW + HOUR), 2))
        keys = [f"item-{draw.randrange(6)}" for _ in range(draw.randrange(3))]
        answer = await get("counts", key=keys, from_=start, to=iso(end))
        assert tally(within(answer, keys)).items() <= answer.items()
        slack = 60 if start > NOW - 2 * DAY + 60 else HOUR
        assert iso(start - slack) < answer["from"] <= iso(start)
        assert iso(end) <= answer["to"] < iso(end + (60 if end > NOW - 2 * DAY + HOUR else HOUR))
        assert answer["complete"]


async def test_a_series_has_every_window_of_its_range(get):
    for parameters, window, length in [
        ({"last": "3h", "to": NOW}, "1m", 180),
        ({"last": "1d", "to": NOW, "window": "1m", "key": ["item-1", "item-2"]}, "1m", 1440),
        ({"key": "item-1"}, "1h", 96),
        ({"last": "60d", "to": NOW}, "1d", 61),
    ]:
        series = await get("series", **parameters)
        assert (series["window"], len(series["items"])) == (window, length)
        events = within(series, series["keys"])
        for point in series["items"]:
            exact = tally(within({"from": point["start"], "to": point["end"]}, events=events))
            assert exact.items() <= point.items()


@pytest.mark.parametrize("by", ["distinct", "events"])
async def test_top_and_trending_rank_every_key_and_page_without_gaps(get, by):
    asked = {"by": by, "from_": NOW - DAY - 777, "to": NOW - 333}
    top, trending = await get("top", limit=1000, **asked), await get("trending", limit=7, **asked)
    now, before = scores(within(top), by), scores(within(trending["previous"]), by)
    assert {item["key"]: item[by] for item in top["items"]} == now
    assert [item[by] for item in top["items"]] == sorted(now.values(), reverse=True)
    assert top["next_offset"] is None
    page = await get("top", limit=9, offset=20, **asked)
    assert (page["items"], page["next_offset"]) == (top["items"][20:29], 29)

    changes = {key: score - before.get(key, 0) for key, score in now.items()}
    assert trending["previous"]["to"] == trending["from"]
    assert [item["change"] for item in trending["items"]] == sorted(changes.values())[:-8:-1]
    for item in trending["items"]:
        assert item["change_low"] == changes[item["key"]] == item["change_high"]
        assert item["previous"][by] == before.get(item["key"], 0)


async def test_overlap_compares_two_keys_or_two_periods(get):
    for answer in (
        await get("overlap", key=["item-1", "item-2"], last="3d", to=NOW),
        await get("overlap", key="item-1"),
        await get("overlap", last="2h", to=NOW, b_from=NOW - 4 * DAY, b_to=NOW - 3 * DAY),
    ):
        a, b = ({e["viewer"] for e in within(answer[s], answer[s]["keys"])} for s in "ab")
        exact = {"shared": a & b, "only_a": a - b, "only_b": b - a, "union": a | b}
        assert all(exact.values())
        assert {part: answer[part]["distinct"] for part in exact} == {
            part: len(viewers) for part, viewers in exact.items()
        }


@pytest.mark.parametrize("sketch", SKETCHES)
async def test_large_counts_lie_within_their_bounds_and_export_their_sketch(tmp_path, sketch):
    audiences = {"a": range(6000), "b": range(3000, 10_000)}
    events = [view(NOW - n, key, f"u{n}") for key, numbers in audiences.items() for n in numbers]
    metric = {"sketch": sketch, "precision": 10}
    async with counting(tmp_path, shards=2, metric=metric) as harness, api_of(harness) as get:
        await harness.feed("views", events + events[::4])
        count, overlap = await get("counts", key="a"), await get("overlap", key=["a", "b"])
        assert count["low"] < 6000 < count["high"] < 1.15 * count["low"]
        assert overlap["shared"]["low"] < 3000 < overlap["shared"]["high"]
        assert (await get("top"))["items"][1].items() <= (count | {"key": "a"}).items()
        exported = await get("sketch", last="5h", to=NOW + 1)
        assert exported == SKETCHES[sketch](10).add([f"u{n}" for n in range(10_000)]).to_bytes()
        assert Sketch.from_bytes(exported).estimate().distinct == (await get("counts"))["distinct"]
        if sketch != "ultraloglog":
            await get("sketch", format="datasketches", status=400)


async def test_datasketches_unions_an_exported_sketch_with_its_own(tmp_path):
    async with counting(tmp_path) as harness, api_of(harness) as get:
        await harness.feed("views", [view(NOW, viewer=f"u{n}") for n in range(8000)])
        image = await get("sketch", key="a", format="datasketches")
    union = datasketches.hll_union(14)
    union.update(datasketches.hll_sketch.deserialize(image))
    for number in range(4000, 12_000):
        union.update(f"u{number}")
    assert union.get_estimate() == pytest.approx(12_000, rel=0.025)


async def test_a_date_without_dashes_is_not_an_epoch(tmp_path):
    async with counting(tmp_path) as harness, api_of(harness) as get:
        await harness.feed("views", [view(NOW)])
        for spelling in ("%Y%m%d", "%Y%m%d%H%M", "%Y%m%d%H%M%S"):
            start, end = (time.strftime(spelling, time.gmtime(NOW + at)) for at in (0, DAY))
            assert (await get("counts", from_=start, to=end))["events"] == 1
        await get("counts", from_="20151399", status=400)


async def test_last_and_yesterday_go_by_the_wall_clock(tmp_path):
    now = int(time.time())
    async with counting(tmp_path) as harness, api_of(harness) as get:
        harness.now_ms = 1000 * now
        await harness.feed("views", [view(now - 30), view(now - 900), view(now - DAY)])
        assert (await get("counts", last="5m"))["events"] == 1
        yesterday = await get("counts", from_="yesterday", to="today")
        assert yesterday["from"] == iso(now // DAY * DAY - DAY)
        assert yesterday["to"] == iso(now // DAY * DAY)


async def test_a_range_that_has_partly_expired_says_so(tmp_path):
    metric = {"windows": ["1m"], "retention": {"1m": "1h"}}
    async with counting(tmp_path, metric=metric) as harness, api_of(harness) as get:
        await harness.feed("views", [view(NOW - 2 * HOUR), view(NOW)])
        await harness.idle(1500)
        for answer in (await get("counts"), await get("counts", from_=NOW - 3 * HOUR)):
            assert (answer["from"], answer["events"]) == (iso(NOW - HOUR), 1)
            assert not answer["complete"]
        gone = await get("counts", from_=NOW - 3 * HOUR, to=NOW - 2 * HOUR + 60)
        assert (gone["from"], gone["events"], gone["complete"]) == (gone["to"], 0, False)


async def test_an_empty_state_and_extreme_ranges_answer_with_zeros(tmp_path):
    extremes = [{"from_": "0001-01-01", "to": "9999-12-31"}, {"last": "999999999w"}, {"to": -1e10}]
    settings = {"time_zone": "America/Sao_Paulo"}
    async with counting(tmp_path, shards=2, settings=settings) as harness, api_of(harness) as get:
        assert (await get("metrics"))["items"][0]["latest"] is None
        assert not any(point["events"] for point in (await get("series"))["items"])
        for asked in [{}, *extremes]:
            assert (await get("counts", **asked))["high"] == 0
            assert (await get("top", **asked))["items"] == []
            assert (await get("trending", **asked))["items"] == []
            assert (await get("overlap", **asked))["shared"]["high"] == 0


@pytest.mark.parametrize(
    ("route", "parameters", "status", "cause"),
    [
        ("counts", {"metric": "viewer"}, 404, "known: viewers, flows"),
        ("counts", {"from_": "last week"}, 400, "ISO 8601"),
        ("counts", {"from_": NOW, "to": NOW - 1}, 400, "before"),
        ("counts", {"from_": NOW, "last": "5m"}, 400, "not both"),
        ("series", {"window": "5m"}, 400, "1m, 1h, 1d"),
        ("series", {"window": "1m", "last": "30d"}, 400, "at most 10080 points"),
        ("top", {"metric": "people"}, 400, "has no key"),
        ("counts", {"metric": "people", "last": "5m"}, 400, "takes no range"),
    ],
)
async def test_a_wrong_question_is_told_why(tmp_path, route, parameters, status, cause):
    metrics = {"people": {"stream": "views", "count": "viewer", "windows": "all"}}
    async with counting(tmp_path, settings={"metrics": metrics}) as harness, api_of(harness) as get:
        assert cause in (await get(route, status=status, **parameters))["error"]
