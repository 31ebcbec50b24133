"""Workers that die, stall, come and go."""

import signal
import time

import pytest

from tests.support.kafka_sabotage import STEPS
from tests.support.kafka_workers import eventually


async def test_faults_at_random_moments_change_nothing(trial):
    await trial.app.start_ready("a", "b")
    await trial.storm(faults=12)
    await trial.verdict()


@pytest.mark.parametrize("wipe", [False, True], ids=["disk kept", "disk wiped"])
async def test_a_kill_at_each_step_of_the_commit_order_changes_nothing(trial, wipe):
    # Backwards, so that the steps of a recovery come when there is something to recover.
    for step in reversed(STEPS):
        await trial.kill_at("a", step, wipe=wipe)
    trial.restart("a", wipe=wipe)
    await trial.verdict()


async def test_scaling_from_one_worker_to_three_and_back_changes_nothing(trial):
    app = trial.app
    for name in "abc":
        app.start(name)
        await trial.until_counting()
    assert sorted(len(each["shards"]) for each in await app.until_ready()) == [1, 1, 2]
    for name in "ab":
        assert await app.workers[name].stop(signal.SIGTERM) == 0
        await trial.until_counting()
    await trial.verdict()


@pytest.mark.parametrize("step", ["rows sent", "transaction written"])
async def test_a_worker_paused_past_its_session_commits_nothing_stale_on_waking(trial, step):
    app = trial.app
    steady = app.start("steady")
    await trial.until_counting()
    call = 60 if step == "rows sent" else 12
    sleeper = app.start("sleeper", sabotage=("signal_at", step, signal.SIGSTOP, call))
    await eventually(lambda: "Assigned" in sleeper.log, "the sleeper to join")

    async def owns(count):
        status = await steady.get("/api/status")
        return status and [len(each["shards"]) for each in status["workers"]] == count

    await eventually(lambda: owns([4]), "the other worker to take over")
    taken_over = await eventually(app.events, "a count")
    sleeper.send_signal(signal.SIGCONT)
    answer = await sleeper.get("/api/counts", metric="viewers")
    assert answer is None or answer["events"] >= taken_over
    await eventually(lambda: owns([2, 2]), "the sleeper to join again")
    await trial.verdict()


async def test_the_leader_killed_during_a_ranking_leaves_whole_ranks_to_its_successor(trial):
    leader = trial.app.start("leader", sabotage=("die_while_publishing_ranks",))
    assert await leader.exit_status() == -signal.SIGKILL
    trial.app.start("successor")
    await trial.verdict()


async def test_fetches_that_are_dropped_on_the_way_to_an_agent_are_fetched_again(trial):
    worker = trial.app.start("a", sabotage=("drop_fetches", trial.seed, 0.1))
    await eventually(lambda: worker.log.count("Dropped a fetch") > 3, "fetches to be dropped")
    await trial.verdict()


async def test_writes_that_the_store_holds_back_are_made_later(trial):
    worker = trial.app.start("a", sabotage=("stall_writes", trial.seed, 0.7))
    await trial.until_counting()
    await eventually(lambda: worker.log.count("Stalled a write") > 3, "writes to stall")
    await worker.stop(signal.SIGTERM)
    trial.app.start("a")
    await trial.verdict()


async def test_a_bug_in_a_stage_stops_the_worker_with_nothing_of_it_committed(trial):
    buggy = trial.app.start("a", sabotage=("break_a_stage", 40))
    assert await buggy.exit_status() == 1
    assert "ZeroDivisionError: a planted bug" in buggy.log
    trial.app.start("a")
    await trial.verdict()


async def test_a_killed_workers_shards_answer_503_and_never_less_until_they_are_served(trial):
    app = trial.app
    # The default session, so that the 30 s are those that a user gets.
    first, second = (
        app.start(name, settings={"kafka": {"session_timeout": "10s"}}) for name in "ab"
    )
    await trial.until_counting()
    before = await eventually(app.events, "a count")
    await second.stop(signal.SIGKILL)
    killed_at = time.monotonic()
    status, _ = await first.request("/api/counts", metric="viewers")
    assert status == 503
    assert await eventually(app.events, "the takeover", every_s=0.02) >= before
    assert time.monotonic() - killed_at < 30
    await trial.verdict()
