"""The same trials for what 0.2.0 stored, and for a snapshot that it wrote.

Made by `python -O -m tests.compatibility.make_fixture 0.2.0`, and `snapshot save` of its state.
"""

import shutil
import tarfile
from pathlib import Path

import pytest

from tests.compatibility import test_stored_formats as trials
from tests.support.commands import sketchstream


def unpack(name, folder):
    with tarfile.open(Path(__file__).with_name(f"{name}.tar.xz")) as archive:
        archive.extractall(folder, filter="data")


@pytest.fixture
def stored(tmp_path):
    unpack("0.2.0", tmp_path)
    return tmp_path


def test_a_state_folder_opens_whole(stored):
    trials.test_a_state_folder_opens_whole_and_resumes_its_files(stored)


async def test_changelog_entries_and_repartition_records_open_whole(stored):
    await trials.test_changelog_entries_and_waiting_envelopes_open_whole(stored)


def test_a_snapshot_restores_whole(stored):
    unpack("0.2.0-snapshot", stored)
    shutil.rmtree(stored / "state")
    flags = ("--state", "state", "--config", "settings.toml")
    sketchstream("snapshot", "restore", "snapshot", *flags, cwd=stored)
    trials.test_a_state_folder_opens_whole_and_resumes_its_files(stored)
