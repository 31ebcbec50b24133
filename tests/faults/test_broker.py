"""A broker that is absent, killed or paused."""

import asyncio
import signal
import time

import pytest
import pytest_asyncio

from tests.support.kafka_broker import local_broker
from tests.support.kafka_workers import Application, eventually


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def own_broker(tmp_path_factory):
    async with local_broker(tmp_path_factory.mktemp("own-broker")) as started:
        yield started


@pytest.fixture
async def application(own_broker, app_name, tmp_path):
    async with Application(own_broker.address, app_name, tmp_path) as app:
        yield app
        own_broker.process.send_signal(signal.SIGCONT)


async def test_a_broker_killed_and_restarted_is_waited_for_by_old_workers_and_new(
    trial, own_broker
):
    app = trial.app
    old, leaving = await app.start_ready("old", "leaving")
    await trial.until_counting()
    own_broker.process.kill()
    await own_broker.wait()

    new = app.start("new")
    await eventually(lambda: new.get("/healthz"), "/healthz to answer without a broker")
    assert (await new.request("/readyz"))[0] == 503
    assert (await new.request("/api/counts", metric="viewers"))[0] == 503
    await eventually(lambda: "Waiting for a Kafka broker" in new.log, "the reason to be logged")

    asked_at = time.monotonic()
    assert await leaving.stop(signal.SIGTERM) == 0
    assert time.monotonic() - asked_at < 10

    await own_broker.start()
    await trial.until_counting()
    await trial.verdict()
    assert (old.alive, new.alive) == (True, True)


async def test_a_broker_paused_across_a_commit_then_a_kill_and_a_wiped_disk_change_nothing(
    trial, own_broker
):
    sabotage = ("pause_broker_across_a_commit", own_broker.process.pid, 15)
    worker = trial.app.start("a", sabotage=sabotage)
    await eventually(lambda: "Out of touch" in worker.log, "the worker to miss the broker")
    await worker.stop(signal.SIGKILL)
    trial.restart("a", wipe=True)
    await asyncio.sleep(1)
    own_broker.process.send_signal(signal.SIGCONT)
    await trial.verdict()
