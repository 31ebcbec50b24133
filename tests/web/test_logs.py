import json
import logging

import pytest

from sketchstream.cli.logs import set_up_logging
from sketchstream.config.loading import build_config

log = logging.getLogger("sketchstream.test")


@pytest.fixture
def logged(capsys, monkeypatch):
    root = logging.getLogger()
    monkeypatch.setattr(root, "handlers", [])
    loggers = [root, *map(logging.getLogger, ("aiohttp", "aiokafka", "asyncio", "faust", "mode"))]
    levels = [logger.level for logger in loggers]
    yield lambda: capsys.readouterr().err
    logging.captureWarnings(False)
    for logger, level in zip(loggers, levels, strict=True):
        logger.setLevel(level)


def test_a_json_log_has_one_object_a_line(logged):
    set_up_logging(build_config({"log_format": "json"}))
    log.warning("two\nlines", exc_info=ValueError("why"))
    record = json.loads(logged())
    assert (record["level"], record["message"]) == ("warning", "two\nlines")
    assert record["exception"] == "ValueError: why"
    assert record["time"].endswith("+00:00")


def test_input_cannot_forge_a_plain_line(logged):
    set_up_logging(build_config())
    log.info("bad item %s", "x\nERROR \x1b[2J")
    assert logged().endswith("INFO    sketchstream.test: bad item x\\nERROR \\x1b[2J\n")


@pytest.mark.parametrize("log_format", ["plain", "json"])
def test_secrets_never_reach_the_log(logged, log_format):
    kafka = {"sasl_mechanism": "PLAIN", "username": "ada", "password": 'hunter"2', "tls": True}
    config = build_config({"log_format": log_format, "web": {"token": "s3cret"}, "kafka": kafka})
    set_up_logging(config)
    log.error("%r via https://ada:opensesame@hooks.example", config, exc_info=OSError("s3cret"))
    text = logged()
    assert "hooks.example" in text
    assert not any(secret in text for secret in ("s3cret", "hunter", "opensesame"))


def test_libraries_are_quiet_unless_debugging(logged):
    set_up_logging(build_config())
    logging.getLogger("aiokafka.consumer").info("joined")
    assert logged() == ""
    set_up_logging(build_config({"log_level": "debug"}))
    logging.getLogger("aiokafka.consumer").info("joined")
    assert "joined" in logged()
