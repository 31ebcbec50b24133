"""Snapshots that are taken under load, and the applications that are made from them."""

import json
import tarfile

import pytest

import sketchstream
from sketchstream.config.loading import load_config
from sketchstream.runtime.kafka.client.admin import Admin
from sketchstream.runtime.kafka.client.topics import Topics
from sketchstream.runtime.kafka.client.writer import Writer
from sketchstream.runtime.kafka.group.shared_settings import SharedSettings
from sketchstream.runtime.kafka.scheduling import Scheduler
from sketchstream.topology import TOPOLOGY
from tests.support.kafka_trial import Trial
from tests.support.kafka_workers import Application, eventually
from tests.support.requirements import ROOT


async def answers(app):
    """What must not depend on the shards."""
    found = {}
    for metric in ("viewers", "flows"):
        found[metric] = await app.series(metric, window="1m")
        top = await app.top(metric, by="events", limit=1000)
        found[metric, "keys"] = {each.key: (each.distinct, each.events) for each in top.items}
    found["incidents"] = sorted((each.rule, each.subject) for each in (await app.alerts()).items)
    groups = (await app.clusters(limit=1000)).items
    found["groups"] = sorted(sorted(member.url for member in each.members) for each in groups)
    found["duplicates"] = (await app.duplicates()).pages
    ranks = (await app.ranks(limit=1000)).items
    found["ranks"] = {each.url: pytest.approx(each.rank, rel=2e-3) for each in ranks}
    found["search"] = {hit.url for hit in (await app.search("word7", limit=1000)).items}
    return found


async def test_a_snapshot_under_load_carries_on_in_seven_shards_in_one_and_embedded(
    application, broker, tmp_path
):
    old, saved = application, tmp_path / "saved"
    async with Trial(old, seed=7) as trial:
        [worker, _] = await old.start_ready("a", "b")
        await eventually(lambda: trial.rounds > 12, "some traffic")
        await trial.until_counting()
        status, said = await old.command("snapshot", "save", saved)
        assert (status, "Saved 4 shards" in said) == (0, True), said
        await trial.until_counting()
        await trial.verdict()
    async with sketchstream.aio.connect(worker.url) as app:
        expected = await answers(app)
    assert all(expected.values())
    status, said = await old.command("snapshot", "restore", saved)
    assert (status, "never overwrites" in said) == (2, True)
    for each in old.living:
        await each.stop()

    streams = {name: {"topic": old.config.topic_of(name)} for name in old.config.streams}
    for shards in (7, 1):
        (folder := tmp_path / str(shards)).mkdir()
        settings = {"partitions": shards, "streams": streams}
        async with Application(broker, f"{old.name}-{shards}", folder, settings) as new:
            status, said = await new.command("snapshot", "restore", saved)
            assert (status, said.count("carries on in")) == (0, 3), said
            [worker] = await new.start_ready("a")
            async with sketchstream.aio.connect(worker.url) as app:
                await until_equal(app, expected)
            if shards == 7:
                assert (await new.command("snapshot", "save", tmp_path / "later"))[0] == 0
    state = tmp_path / "laptop"
    assert (await old.command("snapshot", "restore", tmp_path / "later", "--state", state))[0] == 0
    async with sketchstream.aio.embedded(state=state) as app:
        await until_equal(app, expected)


async def until_equal(app, expected):
    differing = []

    async def equal():
        found = await answers(app)
        differing[:] = [name for name in expected if found[name] != expected[name]]
        return not differing

    try:
        await eventually(equal, "the same answers", every_s=1)
    finally:
        print("These differ:", differing)


async def test_a_folder_of_the_first_release_is_a_backfill_and_its_restore_can_be_run_again(
    broker, app_name, tmp_path
):
    with tarfile.open(ROOT / "tests/compatibility/0.1.0.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    config, saved = tmp_path / "settings.toml", tmp_path / "saved"
    async with Application(broker, app_name, tmp_path) as new:
        new.for_workers = {"config": config}
        assert (await new.command("snapshot", "save", saved, "--state", tmp_path / "state"))[0] == 0
        await interrupted_restore(load_config(config, {"broker": broker, "app": app_name}), saved)
        refused = new.start("a")
        assert (await refused.exit_status(), "being restored" in refused.log) == (2, True)
        status, said = await new.command("snapshot", "restore", saved)
        assert (status, "views has no position" in said) == (0, True), said
        [worker] = await new.start_ready("a")
        async with sketchstream.aio.embedded(config, tmp_path / "state") as app:
            expected = await answers(app)
        async with sketchstream.aio.connect(worker.url) as app:
            await until_equal(app, expected)


async def interrupted_restore(config, saved):
    """It has written an entry that no stage could read."""
    topics = Topics(config)
    async with Admin(config) as admin:
        await admin.ensure([topics.settings, topics.changelog])
    described = json.loads((saved / "snapshot.json").read_text())
    settings = SharedSettings(config, TOPOLOGY, topics.settings.name)
    await settings.begin_restoring(described["id"], described["enabled"], {})
    writer = Writer(config, Scheduler())
    await writer.start(topics.changelog.name)
    await writer.write(topics.changelog.name, 0, [(b"counts/viewers/keys/journal/x", b"junk")])
    await writer.stop()
