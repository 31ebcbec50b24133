"""Shaping and finding keys, and setting periods side by side, against exact counts."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from aiohttp.test_utils import TestClient, TestServer
from prometheus_client.parser import text_string_to_metric_families

from sketchstream.config.loading import build_config
from sketchstream.errors import UsageError
from sketchstream.streams import wall_clock
from sketchstream.web.server import make_app
from tests.support.counts import DAY, HOUR, NOW, api_of, counting, random_views, view

BERLIN = ZoneInfo("Europe/Berlin")


def distinct(events, start=None, end=None):
    first, last = (each and datetime.fromisoformat(each).timestamp() for each in (start, end))
    return {each["viewer"] for each in events if (first or 0) <= each["ts"] < (last or NOW)}


async def keys_counted(folder, metric, items):
    async with counting(folder, metric=metric) as harness, api_of(harness) as get:
        await harness.feed("views", [view(NOW - 5, item) for item in items])
        await harness.settle()
        return {each["key"]: each["events"] for each in (await get("top"))["items"]}


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("item contains b=c", ["/a?b=c"]),
        ("item not contains a", ["s"]),
        ("item ends with .css", ["/a.css"]),
        ("item not ends with s", ["/a?b=c", "a" * 200 + "!"]),
        (r"item matches (?i)^/A\.(css|js)$", ["/a.css"]),
        ("item not matches (a+)+$|s", ["/a?b=c", "a" * 200 + "!"]),
    ],
)
async def test_a_filter_looks_inside_a_field(tmp_path, condition, kept):
    items = ["/a?b=c", "/a.css", "s", "a" * 200 + "!"]
    assert sorted(await keys_counted(tmp_path, {"filter": condition}, items)) == kept


@pytest.mark.parametrize("pattern", ["^/live/[^/]+", r"^(/live/\w+)/.*\.ts$|^(/x)/"])
async def test_a_pattern_takes_the_key_from_part_of_a_field(tmp_path, pattern):
    items = ["/live/match/1.ts", "/live/match/2.ts", "/about"]
    counted = await keys_counted(tmp_path, {"key_patterns": {"item": pattern}}, items)
    assert counted == {"/live/match": 2, "/about": 1}
    with pytest.raises(UsageError, match=r"metrics\.viewers\.key was"):
        await keys_counted(tmp_path, {}, items)


@pytest.mark.parametrize(
    ("metric", "cause"),
    [
        ({"filter": r"item matches (a)\1"}, "RE2's syntax"),
        ({"key_patterns": {"page": "a"}}, "not in `key`"),
        ({"breakdowns": "a/b"}, "field's name"),
        ({"watch": list(map(str, range(101)))}, "at most 100"),
    ],
)
def test_a_metric_that_cannot_work_is_refused(metric, cause):
    with pytest.raises(UsageError, match=cause):
        build_config({"metrics": {"viewers": metric}})


async def test_keys_are_searched_and_a_prefix_is_their_union(tmp_path, small_leaves):
    events = random_views(2, 3000, items=300, viewers=900)
    some = [each for each in events if each["item"].startswith("item-2")]
    async with counting(tmp_path, shards=3) as harness, api_of(harness) as get:
        await harness.feed("views", events)
        await harness.settle()
        union = await get("counts", prefix="item-2")
        assert (union["distinct"], union["events"]) == (len(distinct(some)), len(some))
        for point in (await get("series", prefix="item-2", window="1h"))["items"]:
            assert point["distinct"] == len(distinct(some, point["start"], point["end"]))
        for search in ({"prefix": "item-2"}, {"contains": "EM-2"}):
            found = (await get("top", limit=1000, **search))["items"]
            assert {each["key"] for each in found} == {each["item"] for each in some}
        assert (await get("counts", prefix="none"))["events"] == 0
        await get("counts", prefix="a", key="b", status=400)


async def test_a_folder_takes_in_its_own_page(tmp_path):
    settings = {"streams": {"views": {"page_views": True}}}
    async with counting(tmp_path, settings=settings) as harness, api_of(harness) as get:
        await harness.feed("views", [view(NOW - 5, at) for at in ("/blog/", "/blog/a", "/blogs")])
        for prefix in ("/blog/", "/%62log/", "https://example.com/blog/"):
            assert (await get("counts", prefix=prefix))["events"] == 2


@pytest.fixture
async def quarter(tmp_path):
    """Events of 100 days, across a change of the clocks; and the API."""
    events = random_views(3, 1500, viewers=700, seconds=100 * DAY)
    options = {"settings": {"time_zone": "Europe/Berlin"}, "shards": 2, "bounded": True}
    async with counting(tmp_path, **options) as harness, api_of(harness) as get:
        await harness.feed("views", events)
        yield events, get


async def test_weeks_and_months_follow_the_calendar(quarter):
    events, get = quarter
    for window, day in {"1w": "%a", "1mo": "%d"}.items():
        points = (await get("series", window=window))["items"]
        starts = [datetime.fromisoformat(each["start"]).astimezone(BERLIN) for each in points]
        assert {start.strftime(f"{day} %H:%M") for start in starts} <= {"Mon 00:00", "01 00:00"}
        assert sum(each["events"] for each in points) == len(events)
        for point in points:
            assert point["distinct"] == len(distinct(events, point["start"], point["end"]))
    await get("series", window="1w", from_="1971-01-01", status=400)
    await get("retention", to="0001-02-01", status=400)


async def test_a_month_is_compared_with_the_month_before(quarter):
    events, get = quarter
    answer = await get("change", from_="2026-11-01", to="2026-12-01")
    october = "2026-10-01T00:00:00+02:00", "2026-11-01T00:00:00+01:00"
    assert (answer["previous"]["from"], answer["previous"]["to"]) == october
    november = distinct(events, october[1], "2026-12-01T00:00:00+01:00")
    exact = len(november) - len(distinct(events, *october))
    assert answer["change_low"] <= answer["change"] == exact <= answer["change_high"]


async def test_actives_are_of_one_seven_and_thirty_days(quarter):
    events, get = quarter
    answer = await get("actives", to="2026-11-10T15:00")
    end = datetime(2026, 11, 11, tzinfo=BERLIN)
    for name, days in {"daily": 1, "weekly": 7, "monthly": 30}.items():
        start = (end - timedelta(days=days)).isoformat()
        assert answer[name]["distinct"] == len(distinct(events, start, end.isoformat()))


async def test_retention_is_each_periods_overlap_with_the_later_ones(quarter):
    events, get = quarter
    cohorts = (await get("retention", window="1mo", periods=12))["items"]
    audiences = [distinct(events, each["from"], each["to"]) for each in cohorts]
    assert len(cohorts) == 4
    for place, cohort in enumerate(cohorts):
        shared = [len(audiences[place] & later) for later in audiences[place + 1 :]]
        assert [each["distinct"] for each in cohort["returns"]] == shared
        assert all(each["readable"] for each in cohort["returns"])


async def test_retention_says_where_its_bounds_are_too_wide(tmp_path):
    events = [view(NOW - DAY, viewer=f"u{at}") for at in range(300)]
    events += [view(NOW - 5, viewer=f"u{at}") for at in range(270, 9000)]
    async with counting(tmp_path, metric={"precision": 6}) as harness, api_of(harness) as get:
        await harness.feed("views", events)
        [returned] = (await get("retention", window="1d"))["items"][0]["returns"]
        assert returned["low"] <= 30 <= returned["high"]
        assert not returned["readable"]


async def test_watched_keys_are_in_the_prometheus_metrics(tmp_path, monkeypatch):
    monkeypatch.setattr(wall_clock, "now_ms", lambda: NOW * 1000)
    odd = 'a"\n\\'
    events = [view(NOW - 5, odd), view(NOW - 2 * HOUR, odd, "w"), view(NOW - 5, "b", "x")]
    async with (
        counting(tmp_path, metric={"watch": [odd, "*"]}, shards=2) as harness,
        TestClient(TestServer(make_app(harness.cluster))) as client,
    ):
        await harness.feed("views", events)
        text = await (await client.get("/metrics")).text()
    families = {family.name: family.samples for family in text_string_to_metric_families(text)}
    samples = families["sketchstream_watched_distinct"]
    counts = {(each.labels["key"], each.labels["range"]): each.value for each in samples}
    assert [counts[odd, "5m"], counts[odd, "24h"], counts["*", "1h"], len(counts)] == [1, 2, 2, 8]
