"""Shards that change hands by way of warm copies."""

import json
import re
import signal
from datetime import UTC, datetime
from itertools import pairwise

from tests.support.kafka_workers import eventually


def shards_gained(log):
    assignments = [set(json.loads(each)) for each in re.findall(r"the shards (\[.*?\]) and", log)]
    return sum(len(after - before) for before, after in pairwise([set(), *assignments]))


async def test_a_joining_worker_takes_no_shard_until_its_copy_is_warm(trial):
    app = trial.app
    owner = app.start("owner")
    await trial.until_counting()
    slow = app.start("slow", sabotage=("stall_writes", trial.seed, 1.0))
    await eventually(lambda: slow.log.count("Stalled a write") > 50, "the warm-up to be stuck")
    assert "Assigned the shards [] and copies of [0, 1, 2, 3]" in slow.log
    assert (await slow.request("/readyz"))[0] == 503
    assert await slow.get("/api/counts")
    await slow.stop(signal.SIGKILL)
    app.start("slow")
    await trial.until_counting()
    assert [len(each["shards"]) for each in await app.until_ready()] == [2, 2]
    assert "Going back" not in owner.log
    await trial.verdict()


async def test_a_shard_that_does_not_move_keeps_its_memory(trial):
    app = trial.app
    steady = app.start("steady", sabotage=("log_loads",))
    await trial.until_counting()
    for name in "bc":
        app.start(name)
        await trial.until_counting()
    assert steady.log.count("Loaded a shard") == 4
    assert await app.workers["c"].stop() == 0
    await trial.until_counting()
    # The shard that was left may come to this worker, which then loads it.
    log = steady.log
    assert 4 <= log.count("Loaded a shard") <= shards_gained(log) <= 6
    await trial.verdict()


async def test_stale_answers_come_labelled_from_copies_while_an_owner_is_dead(trial):
    app = trial.app
    patient = {"kafka": {"session_timeout": "12s"}}
    first, second = (app.start(name, settings=patient) for name in "ab")
    await trial.until_counting()
    fresh = await eventually(lambda: first.get("/api/counts", stale="ok"), "a count")
    assert (fresh["stale"], "as_of" in fresh) == (False, False)
    await trial.until_counting()
    await second.stop(signal.SIGKILL)
    killed_at = datetime.now(UTC)
    stale = await eventually(lambda: first.get("/api/counts", stale="ok"), "a stale count")
    assert (await first.request("/api/counts"))[0] == 503
    assert stale["stale"]
    assert datetime.fromisoformat(stale["as_of"]) <= killed_at
    for path in ("/api/top", "/api/series", "/api/alerts", "/api/duplicates"):
        assert (await first.get(path, stale="ok"))["stale"]
    assert 0 < stale["events"] <= await eventually(app.events, "the takeover")
    await trial.verdict()
