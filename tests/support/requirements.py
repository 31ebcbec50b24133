"""Servers and data that a test needs: missing ones skip on a user's machine and fail in CI."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("TEST_DATA_DIR", ROOT.parent / "shared" / "data"))


def missing(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def data_file(name):
    """A public data file or folder, such as "views/apache_logs.log.gz"."""
    return existing(DATA / name, "set TEST_DATA_DIR to the folder of public data")


def existing(path, advice):
    if not Path(path).exists():
        missing(f"{path} is missing: {advice}")
    return Path(path)


def program(*names):
    """The path of the first of these programs that is installed."""
    for name in names:
        if found := shutil.which(name):
            return found
    return missing(f"{names[0]} is not installed")


def require_kafka():
    """For a test that starts the local broker through the product's own commands."""
    from sketchstream.runtime.kafka.dev_broker.java import NoKafkaError, find_jars, find_java

    try:
        find_java()
        find_jars()
    except NoKafkaError as error:
        missing(str(error))
