"""`inspect`, and what `run` says of its reading."""

import logging
import tomllib

import pytest

from sketchstream.cli.inspecting import inspect_file, inspect_topic
from sketchstream.cli.lost_settings import warn_of_lost_settings
from sketchstream.config.loading import build_config
from sketchstream.errors import SketchstreamError
from sketchstream.runtime.kafka.sending import Sender
from tests.inputs.test_producers import CASES, FOLDER, config_of, read_case
from tests.support.harness import Harness
from tests.support.reading import configured, read


@pytest.fixture(autouse=True)
def readers_log_again():
    """The command silences them for the rest of its process, which here is that of other tests."""
    yield
    logging.getLogger("sketchstream.inputs").setLevel(logging.NOTSET)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_the_printed_settings_read_a_file_as_it_was_read(case, capsys):
    inspect_file(config_of(case), case["stream"], str(FOLDER / case["file"]))
    report = capsys.readouterr().out
    pinned = build_config(tomllib.loads(report.partition("# To pin")[2].partition("\n")[2]))
    again = read(FOLDER / case["file"], stream=case["stream"], config=pinned)
    assert again.events == read_case(case).events


def test_a_topic_is_shown_without_a_worker(broker, capsys):
    settings = {"broker": broker, "app": "inspected"}
    config = build_config(settings)
    with pytest.raises(SketchstreamError, match="has no topic"):
        inspect_topic(config, "views")
    with Sender(config, "views") as sender:
        sender.send((FOLDER / "haproxy.log").read_bytes().splitlines())
    inspect_topic(config, "views")
    report = capsys.readouterr().out
    for line in ("Wrappers: syslog prefix", "Producer: haproxy", "8 events", '"item": "/pricing"'):
        assert line in report


async def test_a_run_without_the_settings_of_its_state_is_warned(tmp_path, caplog):
    async with Harness(tmp_path) as harness:
        store = harness.cluster.positions
        warn_of_lost_settings(configured(fields={"item": "clip"}), store, {"views"})
        warn_of_lost_settings(build_config(), store, {"flows"})
        assert caplog.messages == []
        warn_of_lost_settings(build_config(), store, {"views"})
    assert "lacks: streams.views.fields.item." in caplog.messages[0]
