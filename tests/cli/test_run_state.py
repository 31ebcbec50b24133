import os
import random
import resource
import time

import pytest

from tests.support import kafka_traffic
from tests.support.commands import (
    announced_url,
    eventually,
    get,
    results_in,
    sketchstream,
    started,
    whole_stream,
)
from tests.support.kafka_outcome import Outcome

VIEW = '{"item": "a", "viewer": "%s"}\n'


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    rounds = [kafka_traffic.round_of(7, number) for number in range(120)]
    for stream in rounds[0]:
        (folder / stream).write_bytes(b"".join(v + b"\n" for each in rounds for v in each[stream]))
    return [word for stream in rounds[0] for word in (f"--{stream}", folder / stream)]


@pytest.fixture(scope="module")
def undisturbed(inputs, tmp_path_factory):
    sketchstream("run", *inputs, "--out", out := tmp_path_factory.mktemp("out"))
    return Outcome.of(results_in(out))


def test_runs_that_are_killed_resume_and_end_as_an_undisturbed_one(inputs, undisturbed, tmp_path):
    command = ("run", *inputs, "--state", tmp_path / "state", "--out", tmp_path / "out")
    often, chance = {**os.environ, "SKETCHSTREAM_CHECKPOINT_INTERVAL": "1ms"}, random.Random(1)

    def logs():
        return {log for log in tmp_path.glob("state/embedded/*.log") if log.stat().st_size > 2**17}

    for _ in range(5):
        earlier = logs()
        with started(*command, env=often) as run:
            eventually(lambda old=earlier: logs() - old or run.poll() is not None, step_s=0.005)
            time.sleep(chance.random() / 20)
            run.kill()
    last = sketchstream(*command)
    assert Outcome.of(results_in(tmp_path / "out")).differences(undisturbed) == []
    total = whole_stream(results_in(tmp_path / "out"))["events"]
    assert f"{total:,} from views" not in last.stdout, "no kill came after a checkpoint"


def test_a_full_disk_fails_the_run_clearly_and_the_next_one_completes(
    inputs, undisturbed, tmp_path
):
    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**19, 2**19))

    command = ("run", *inputs, "--state", tmp_path / "state", "--out", tmp_path / "out")
    assert "cannot write" in sketchstream(*command, status=1, preexec_fn=small_files).stderr
    sketchstream(*command)
    assert Outcome.of(results_in(tmp_path / "out")).differences(undisturbed) == []


def test_a_second_run_counts_only_what_was_appended(tmp_path):
    (path := tmp_path / "v.jsonl").write_text(VIEW % "x")
    command = ("run", "--views", path, "--state", tmp_path / "state", "--out", tmp_path / "out")
    sketchstream(*command)
    path.write_text(VIEW % "x" + VIEW % "y")
    with (tmp_path / "out" / "counts.jsonl").open("a") as counts:
        counts.write('{"metric":"viewers","ke')
    assert "Events read: 1 from views" in sketchstream(*command).stdout
    assert whole_stream(results_in(tmp_path / "out"))["events"] == 2


def test_a_state_folder_has_one_process_and_keeps_what_was_posted_through_a_kill(tmp_path):
    with started("run", "--serve", "--port", 0, "--state", tmp_path) as run:
        get(f"{announced_url(run)}/api/events/views", (VIEW % "x").encode())
        assert "in use" in sketchstream("run", "--state", tmp_path, status=1).stderr
        run.kill()
    assert "1 distinct" in sketchstream("run", "--state", tmp_path).stdout
    changed = {**os.environ, "SKETCHSTREAM_METRICS__VIEWERS__PRECISION": "10"}
    assert "Set them back" in sketchstream("run", "--state", tmp_path, status=2, env=changed).stderr


def test_a_damaged_state_folder_is_named_and_left_alone(tmp_path):
    sketchstream("run", "--views", "-", "--state", tmp_path, input=VIEW % "x")
    for table in (tables := list(tmp_path.glob("embedded/*.sst"))):
        table.write_bytes(bytes(table.stat().st_size))
    assert "damaged" in sketchstream("run", "--state", tmp_path, status=1).stderr
    assert all(table.exists() for table in tables)
