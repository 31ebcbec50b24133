"""What a managed cluster refuses, and brokers that fail or mislead."""

import asyncio
import base64
import json
import random
import signal
import time

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from sketchstream.runtime.kafka.client.admin import Admin
from sketchstream.runtime.kafka.client.topics import Topic
from tests.support.kafka_outcome import latest
from tests.support.kafka_trial import Trial
from tests.support.kafka_workers import eventually

VIEW = {"item": "a", "viewer": "b"}


@pytest.fixture
async def application(hosted, app_name, tmp_path):
    async with await hosted.application(app_name, tmp_path) as app:
        yield app


async def test_three_brokers_killed_in_turn_and_then_a_worker_change_nothing(application, hosted):
    async with Trial(application, seed=3, pause_s=0.5) as trial:
        first, second = await application.start_ready("a", "b")
        for broker in hosted.brokers:
            await trial.kill_broker(broker)
        assert await second.stop(signal.SIGKILL) == -signal.SIGKILL
        await trial.verdict()
    assert first.alive


async def test_refused_settings_are_left_out_and_pages_of_ten_megabytes_arrive(
    hosted, app_name, tmp_path
):
    chance = random.Random(1)
    text = " ".join(f"w{chance.getrandbits(40):x}" for _ in range(850_000))
    pages = [json.dumps({"url": f"https://a.example/{n}", "text": text}) for n in range(2)]
    assert len(text) > 10_000_000
    (tmp_path / "page.jsonl").write_text(pages[1])
    async with await hosted.application(f"strict-{app_name}", tmp_path) as app:
        [worker] = await app.start_ready("a")
        assert "internal.rows without segment.bytes, segment.ms, min.insync.replicas" in worker.log
        assert (await worker.request("/api/events/pages", pages[0].encode()))[0] == 200
        status, said = await app.command("send", "pages", tmp_path / "page.jsonl")
        assert status == 0, said

        async def pairs():
            return latest((await app.results())["duplicates"])

        assert len(await eventually(pairs, "the copy to be found")) == 1
        await worker.stop()
        worker.wipe()
        [worker] = await app.start_ready("a")
        found = await eventually(lambda: worker.get("/api/search", q=text[:11]), "a search")
        assert len(found["items"]) == 1


async def test_the_printed_topics_and_acls_are_all_that_a_worker_needs(hosted, app_name, tmp_path):
    async with await hosted.application(app_name, tmp_path, may_create=False) as app:
        status, script = await app.command("topics")
        assert (status, "--allow-principal User:worker" in script) == (0, True)
        first, _ = await app.start_ready("a", "b")
        await first.request("/api/events/views", json.dumps(VIEW).encode() + b"\n{")
        await app.until_events(1)

        async def published():
            results = await app.results()
            return results["counts"] and results["rejected"]

        await eventually(published, "results")
        assert (await first.get("/api/status"))["warnings"] == []


async def test_settings_that_cannot_be_read_are_not_taken_for_safe(hosted, app_name, tmp_path):
    async with await hosted.application(app_name, tmp_path, withheld=["DescribeConfigs"]) as app:
        worker = app.start("a")
        assert await worker.exit_status() == 1
        assert "needs DescribeConfigs" in worker.log


async def test_too_few_replicas_and_rows_that_cannot_be_deleted_are_shown(
    hosted, app_name, tmp_path
):
    single = {"kafka": {"replication": 1}}
    async with await hosted.application(app_name, tmp_path, single, withheld=["Delete"]) as app:
        async with Admin(app.config) as admin:
            await admin.ensure([app.topics.changelog])
        worker = app.start("a", settings={"kafka": {"replication": ""}})
        await app.produce("views", [VIEW])

        async def both():
            warnings = (await worker.get("/api/status") or {}).get("warnings", [])
            return len(warnings) == 2 and warnings

        replicas, rows = await eventually(both, "two warnings")
        assert f"Fewer than 3 replicas keep {app.topics.changelog.name}," in replicas
        assert "needs Delete" in rows
        assert rows in worker.log


async def test_a_topic_that_brokers_deny_for_a_moment_stops_nobody(application):
    topic = application.topics.changelog.name
    # One broker at the first check, and all three at the second.
    worker = application.start("a", sabotage=("deny_knowing", topic, (6, 8, 9, 10)))
    await eventually(lambda: worker.log.count("Denied a topic") == 4, "the denials")
    await application.produce("views", [VIEW])
    await application.until_events(1)


@pytest.mark.parametrize("error_code", [14, 16], ids=["loading", "moved"])
async def test_a_coordinators_error_is_not_taken_for_no_offsets(application, error_code):
    [worker] = await application.start_ready("a")
    await worker.stop()
    worker = application.start("a", sabotage=("answer_offset_fetches_with", error_code, 3))
    await application.until_ready()
    assert "Found no offset" not in worker.log


async def test_a_store_is_not_trusted_past_half_of_delete_retention(application):
    app, changelog = application, application.topics.changelog
    forgetful = {**changelog.settings, "delete.retention.ms": 6000}
    async with Admin(app.config) as admin:
        await admin.ensure([Topic(changelog.name, changelog.partitions, forgetful)])
    [worker] = await app.start_ready("a")
    await app.produce("views", [VIEW])
    await app.until_events(1)
    await worker.stop()
    await asyncio.sleep(3)
    [worker] = await app.start_ready("a")
    assert "the changelog may have forgotten deletions" in worker.log
    await app.until_events(1)


def unsigned_token(life_s):
    now = time.time()
    parts = {"alg": "none"}, {"sub": "worker", "iat": now - 1, "exp": now + life_s}
    encoded = (base64.urlsafe_b64encode(json.dumps(each).encode()) for each in parts)
    return ".".join(each.decode().rstrip("=") for each in encoded) + "."


async def test_oauth_tokens_are_renewed_and_reach_no_log(hosted, app_name, tmp_path):
    issued, life_s = [], [6]

    async def token(request):
        form = await request.post()
        if (
            request.headers["Authorization"]
            != f"Basic {base64.b64encode(b'app:s%2Bcret').decode()}"
        ):
            return web.json_response({"error": "invalid_client"}, status=401)
        assert (form["grant_type"], form["scope"]) == ("client_credentials", "kafka")
        issued.append(unsigned_token(life_s[0]))
        return web.json_response({"access_token": issued[-1], "expires_in": 6})

    provider = web.Application()
    provider.router.add_post("/token", token)
    async with TestServer(provider) as server, await hosted.application(app_name, tmp_path) as app:
        login = {"sasl_mechanism": "OAUTHBEARER", "oauth_token_url": server.make_url("/token")}
        login |= {"oauth_client_id": "app", "oauth_client_secret": "s+cret", "oauth_scope": "kafka"}
        app.for_workers |= {"kafka": login, "log_level": "debug"}
        [worker] = await app.start_ready("a")
        await eventually(lambda: len(issued) > 2, "tokens to be renewed")
        await app.produce("views", [VIEW])
        await app.until_events(1)
        assert [each for each in ("s+cret", *issued) if each in worker.log] == []
        await worker.stop()

        wrong = app.start("b", settings={"kafka": {"oauth_client_secret": "guess"}})
        assert (await wrong.exit_status(), "answers 401" in wrong.log) == (1, True)
        life_s[0] = -60
        expired = app.start("c")
        assert (await expired.exit_status(), "does not accept" in expired.log) == (1, True)
