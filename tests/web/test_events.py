import asyncio
import gzip
import json
import re
import shlex
import subprocess

import pytest

from sketchstream.errors import UnavailableError
from sketchstream.web.server import serve
from tests.support.harness import Harness
from tests.support.requirements import ROOT, program
from tests.support.web import ScriptedCluster, client_of, error_of, fetch, json_of

LINES = b'{"item": "a", "viewer": "u1"}\n{"item": "a", "viewer": "u2"}\n'
#: What `curl --data-binary` calls any body.
CURL = {"Content-Type": "application/x-www-form-urlencoded"}


@pytest.fixture
async def harness(tmp_path):
    async with Harness(tmp_path, shards=2, settings={"port": 0}) as opened:
        yield opened


async def post(client, body, stream="views", headers=CURL):
    return await fetch(client, f"/api/events/{stream}", "POST", data=body, headers=headers)


@pytest.mark.parametrize(
    "body",
    [
        LINES,
        json.dumps([json.loads(line) for line in LINES.splitlines()], indent=2).encode(),
        b"page;user\r\na;u1\r\na;u2\r\n",
        gzip.compress(LINES, mtime=0),
        LINES.decode().encode("utf-16"),
    ],
    ids=["lines", "array", "csv", "gzip", "utf-16"],
)
async def test_accepted_events_outlive_a_crash(harness, body):
    async with client_of(harness.cluster) as client:
        receipt = await (await post(client, body)).json()
    assert (receipt["accepted"], receipt["rejected"]) == (2, 0)
    harness.crash()
    async with client_of(harness.cluster) as client:
        count = await json_of(client, "/api/counts?metric=viewers&key=a")
    assert (count["distinct"], count["events"]) == (2, 2)


async def test_a_bad_line_is_reported_and_published_and_the_rest_count(harness):
    async with client_of(harness.cluster) as client:
        receipt = await (await post(client, LINES + b'{"item": "a"}\n' + LINES)).json()
        status = await json_of(client, "/api/status")
    assert (receipt["accepted"], receipt["rejected"]) == (4, 1)
    assert "viewer" in receipt["rejections"][0]["reason"]
    assert receipt["rejections"][0]["source"].endswith(":3")
    assert [each["raw"] for each in harness.latest("rejected")] == ['{"item": "a"}']
    assert status["streams"]["views"]["rejected"] == 1


@pytest.mark.parametrize(
    ("stream", "body", "status", "message"),
    [
        ("clicks", LINES, 404, "the streams are views, flows, pages"),
        ("views", b" \n", 400, "the body is empty"),
        ("views", b'{"item": "a"}', 400, "viewer"),
        ("views", LINES * 100, 413, "over 2,000 bytes"),
        ("views", gzip.compress(LINES * 1000), 400, "expands to over 8 times"),
    ],
    ids=["unknown stream", "empty", "nothing usable", "too large", "expands too far"],
)
async def test_a_refusal_names_its_cause(stream, body, status, message):
    cluster = ScriptedCluster(max_body="2kb")
    async with client_of(cluster) as client:
        found, error = await error_of(await post(client, body, stream))
    assert (found, message in error) == (status, True), error
    assert b"u1" not in b"".join(cluster.submitted)


async def test_a_page_of_five_megabytes_is_within_the_default_limit():
    page = json.dumps({"url": "https://a.example/", "text": "word " * 1_100_000}).encode()
    async with client_of(ScriptedCluster()) as client:
        assert (await (await post(client, page, "pages")).json())["accepted"] == 1


async def test_the_answer_waits_for_the_cluster_and_is_503_if_that_fails():
    reached, outcome = asyncio.Event(), asyncio.Future()

    class Slow(ScriptedCluster):
        async def submit(self, stream, records):
            reached.set()
            await outcome

    async with client_of(Slow()) as client:
        posting = asyncio.create_task(post(client, LINES))
        await reached.wait()
        outcome.set_exception(UnavailableError("the broker is away"))
        assert await error_of(await posting) == (503, "the broker is away")


@pytest.mark.parametrize(
    ("headers", "message"),
    [
        ({"Content-Encoding": "gzip"}, "not in its Content-Encoding"),
        ({"Content-Type": "multipart/form-data; boundary=x"}, "--data-binary"),
    ],
)
async def test_a_senders_mistake_is_answered_and_not_logged(caplog, headers, message):
    async with client_of(ScriptedCluster()) as client:
        status, error = await error_of(await post(client, LINES, headers=headers))
    assert (status, message in error, caplog.text) == (400, True, "")


async def test_the_manuals_example_prints_what_it_shows(harness):
    examples = re.findall(
        r"^\$ curl (.*)\n(.*\n)", (ROOT / "docs/reference/api.md").read_text(), re.M
    )
    assert examples
    async with serve(harness.cluster) as url:
        for arguments, shown in examples:
            words = shlex.split(arguments.replace("localhost:6066", url))
            command = [program("curl"), "--noproxy", "*", *words]
            done = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
            assert done.stdout == shown
