import json
import os
import signal
import subprocess

import pytest

from tests.support.commands import (
    announced_url,
    eventually,
    get,
    results_in,
    sketchstream,
    started,
    whole_stream,
)


def views(*viewers):
    return "".join(json.dumps({"item": "a", "viewer": viewer}) + "\n" for viewer in viewers)


def test_standard_input_is_counted_and_bad_lines_are_rejected_with_their_place(tmp_path):
    text = views("x", "y") + "{oops\n" + views("x")
    done = sketchstream("run", "--views", "-", "--out", tmp_path, input=text)
    results = results_in(tmp_path)
    assert (whole_stream(results)["distinct"], whole_stream(results)["events"]) == (2, 3)
    assert [(each["source"][-2:], each["raw"]) for each in results["rejected"]] == [(":3", "{oops")]
    assert results["alerts"] == results["duplicates"] == results["ranks"] == []
    assert "2 distinct" in done.stdout
    assert "views: 1 rejected" in done.stderr


def test_a_field_flag_goes_only_to_the_streams_that_have_its_role(tmp_path):
    (tmp_path / "v.csv").write_text("film,who\nup,ann\nup,bob\n")
    (tmp_path / "p.jsonl").write_text('{"address": "https://a.example/", "text": "hi"}\n')
    fields = ("--field", "item=film", "--field", "viewer=who", "--field", "url=address")
    sketchstream(
        "run", "--views", "v.csv", "--pages", "p.jsonl", *fields, "--out", "o", cwd=tmp_path
    )
    results = results_in(tmp_path / "o")
    assert whole_stream(results)["distinct"] == 2
    assert [(each["url"], each["rank"]) for each in results["ranks"]] == [("https://a.example/", 1)]


def test_an_unusable_file_fails_the_run_and_the_other_files_still_count(tmp_path):
    (tmp_path / "bad.jsonl").write_text('{"colour": "red"}\n')
    (tmp_path / "good.jsonl").write_text(views("x"))
    inputs = ("--views", "bad.jsonl", "--views", "good.jsonl")
    done = sketchstream("run", *inputs, "--out", "o", status=1, cwd=tmp_path)
    assert "bad.jsonl" in done.stderr
    assert whole_stream(results_in(tmp_path / "o"))["events"] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "nothing to read"),
        (["--views", "absent.log"], "absent.log"),
        (["--input", "clicks=-"], "no stream 'clicks'"),
        (["--pages", "ranks.jsonl", "--out", "."], "would overwrite the input"),
        (["access.log"], "which stream"),
        (["--views", "-", "--flows", "-"], "only once"),
        (["--views", "-", "--field", "item"], "NAME=VALUE"),
        (["--views", "-", "--field", "veiwer=user"], "item, ts, viewer"),
        (["--views", "-", "--format", "warc"], "choose from"),
        (["--views", "-", "--config", "absent.toml"], "absent.toml"),
    ],
)
def test_a_mistake_in_the_command_is_explained(arguments, message, tmp_path):
    (tmp_path / "ranks.jsonl").touch()
    assert message in sketchstream("run", *arguments, status=2, input="", cwd=tmp_path).stderr


def test_results_and_state_inside_an_input_folder_are_not_read_as_pages(tmp_path):
    (tmp_path / "index.html").write_text('<a href="c++ (1).html">next</a>')
    (tmp_path / "c++ (1).html").write_text("<p>the end</p>")
    for _ in range(2):
        done = sketchstream("run", "--pages", ".", "--out", "out", "--state", "state", cwd=tmp_path)
        assert "ranks: 2 pages and 1 link" in done.stdout
    assert len((tmp_path / "out" / "keep-or-drop.jsonl").read_text().splitlines()) == 2


def test_a_flag_takes_all_the_paths_that_a_pattern_expands_to(tmp_path):
    for name in "ab":
        (tmp_path / name).write_text(views(name))
    assert "2 distinct" in sketchstream("run", "--views", "a", "b", cwd=tmp_path).stdout


def test_a_metric_that_counts_nothing_says_so(tmp_path):
    (config := tmp_path / "c.toml").write_text('[metrics.lands]\nstream="views"\ncount="contry"')
    done = sketchstream("run", "--views", "-", "--config", config, input=views("x"))
    assert "lands: no event was counted; check its filter and its fields (contry)" in done.stdout


def test_with_ranks_off_duplicates_are_still_found(tmp_path):
    pages = "".join(json.dumps({"url": f"http://a/{n}", "text": "same"}) + "\n" for n in range(2))
    off = os.environ | {"SKETCHSTREAM_RANKS__ENABLED": "false"}
    sketchstream("run", "--pages", "-", "--out", tmp_path, input=pages, env=off)
    results = results_in(tmp_path)
    assert (len(results["duplicates"]), results["ranks"]) == (1, [])


def test_input_cannot_drive_the_terminal():
    event = json.dumps({"item": "\x1b[2Jgone", "viewer": "x"})
    assert "\\x1b[2Jgone" in sketchstream("run", "--views", "-", input=event).stdout


def test_a_terminal_shows_a_progress_bar(tmp_path):
    (path := tmp_path / "v.jsonl").write_text(views("x"))
    screen, terminal = os.openpty()
    with started(
        "run", "--views", path, stderr=terminal, env={**os.environ, "TERM": "xterm"}
    ) as run:
        assert run.wait() == 0
    assert b"Reading" in os.read(screen, 65_536)


def test_a_followed_file_and_posted_events_are_served_live_and_kept_at_the_end(tmp_path):
    (path := tmp_path / "v.jsonl").write_text(views("x"))
    flags = ("--follow", "--serve", "--port", 0, "--out", tmp_path / "o")
    with started("run", "--views", path, *flags) as run:
        url = announced_url(run)
        eventually(lambda: get(f"{url}/api/counts?metric=viewers")["events"] == 1)
        path.rename(tmp_path / "v.jsonl.1")
        path.write_text(views("y", "z"))
        get(f"{url}/api/events/views", views("x").encode())
        eventually(lambda: get(f"{url}/api/counts?metric=viewers&last=5m")["events"] == 4)
        run.send_signal(signal.SIGINT)
        assert run.wait() == 0
    assert whole_stream(results_in(tmp_path / "o"))["distinct"] == 3


def test_a_server_reading_an_open_pipe_counts_it_live_and_stops_when_told():
    with started("run", "--views", "-", "--serve", "--port", 0, stdin=subprocess.PIPE) as run:
        url = announced_url(run)
        run.stdin.write(views("x", "y"))
        run.stdin.flush()
        eventually(lambda: get(f"{url}/api/counts?metric=viewers")["distinct"] == 2)
        run.terminate()
        assert run.wait() == 0
