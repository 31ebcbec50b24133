"""Events for the counting pipeline, and their exact counts worked out in plain Python."""

import contextlib
import json
import random
from collections import defaultdict
from datetime import datetime
from zoneinfo import ZoneInfo

from aiohttp.test_utils import TestClient, TestServer

from sketchstream.counts.pipeline import PIPELINE, ROUTER
from sketchstream.web.server import make_app
from tests.support.harness import NOW_MS, Harness, only

NOW = NOW_MS // 1000
HOUR, DAY = 3600, 86_400


def counting(folder, *, metric=None, settings=None, **options):
    """A harness with this pipeline alone. `metric` is laid over the built-in `viewers`."""
    settings = {"metrics": {"viewers": metric or {}}} | (settings or {})
    return Harness(folder, topology=only(ROUTER, PIPELINE), settings=settings, **options)


def view(ts, item="a", viewer="v", **fields):
    return {"ts": ts, "item": item, "viewer": viewer, **fields}


def random_views(seed, count, *, items=30, viewers=200, seconds=3 * HOUR):
    """Unordered, within the seconds before NOW, with a few popular items."""
    draw = random.Random(seed)
    return [
        view(
            NOW - 1 - draw.randrange(seconds),
            f"item-{int(items ** draw.random())}",
            f"u{draw.randrange(viewers)}",
        )
        for _ in range(count)
    ]


def exact_counts(events, time_zone="UTC"):
    """(distinct, events) by (key, window, start)."""
    viewers = defaultdict(list)
    for event in events:
        time = datetime.fromtimestamp(event["ts"], ZoneInfo(time_zone)).replace(second=0)
        hour = time.replace(minute=0)
        starts = {"1m": time, "1h": hour, "1d": hour.replace(hour=0, fold=0), "all": None}
        for window, start in starts.items():
            for key in (event["item"], None):
                viewers[key, window, start and start.isoformat()].append(event["viewer"])
    return {identity: (len(set(seen)), len(seen)) for identity, seen in viewers.items()}


def published_counts(harness):
    return {
        (record["key"], record["window"], record["start"]): (record["distinct"], record["events"])
        for record in harness.latest("counts")
    }


def published_bytes(harness):
    latest = dict(harness.results["counts"])
    for key, value in latest.items():
        assert json.loads(key).items() <= json.loads(value).items()
    return latest


def iso(seconds):
    return datetime.fromtimestamp(seconds, ZoneInfo("UTC")).isoformat()


@contextlib.asynccontextmanager
async def api_of(harness):
    """`await get("counts", key="a")` gives the answer, after checking its status."""
    async with TestClient(TestServer(make_app(harness.cluster))) as client:

        async def get(route, *, status=200, **parameters):
            named = {name.rstrip("_"): value for name, value in parameters.items()}
            response = await client.get(f"/api/{route}", params=named)
            assert response.status == status, await response.text()
            as_json = response.content_type == "application/json"
            return await (response.json() if as_json else response.read())

        yield get
