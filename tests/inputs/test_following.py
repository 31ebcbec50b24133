import gzip
import os
import shutil
import time

import pytest

from sketchstream.config.loading import build_config
from sketchstream.inputs.files import FileReader, Follower
from sketchstream.inputs.files.following import LINGER_S, SETTLE_S
from tests.support.reading import Outcome, append, view_lines, viewer_numbers


class Watch:
    """A follower whose clock can be put forward."""

    def __init__(self, path, positions=()):
        self.config, self.ahead_s, self.all = build_config(), 0, Outcome()
        reader = FileReader(self.config, "views", positions)
        self.follower = Follower(reader, [str(path)], lambda: time.time() + self.ahead_s)

    def poll(self, after_s=0):
        self.ahead_s += after_s
        chunks = list(self.follower.poll())
        self.all.add_chunks(chunks, self.config, "views")
        return viewer_numbers(Outcome().add_chunks(chunks, self.config, "views"))


@pytest.fixture
def watch():
    made = []

    def start(*args):
        made.append(Watch(*args))
        return made[-1]

    yield start
    for each in made:
        each.follower.close()


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log").write_bytes(view_lines(0, 200))
    return tmp_path / "log"


def test_a_line_counts_when_it_is_whole(watch, log):
    log.write_bytes(b"time,page,")
    following = watch(log)
    assert following.poll() == []
    append(log, b"user\n1700000000,/a,user-1\n1700000000,/a,user-2")
    assert following.poll() == [1]
    append(log, b"3\n")
    assert (following.poll(), following.poll(), following.all.warnings) == ([23], [], [])


def test_a_json_object_needs_no_line_break(watch, log):
    following = watch(log)
    append(log, view_lines(200, 201).strip())
    assert following.poll() == list(range(201))


def test_a_rotated_file_is_read_to_its_end_beside_its_successor(watch, log):
    following = watch(log)
    following.poll()
    append(log, view_lines(200, 202))
    old = log.rename(log.with_suffix(".1"))
    assert following.poll() == [200, 201]
    append(old, view_lines(202, 203))
    log.write_bytes(view_lines(203, 204))
    assert following.poll() == [202, 203]
    assert following.poll(LINGER_S) == []


@pytest.mark.parametrize("lines", [3, 200, 300])
def test_a_truncated_file_is_read_from_its_start_however_far_it_has_grown_back(watch, log, lines):
    following = watch(log)
    following.poll()
    log.write_bytes(view_lines(1000, 1000 + lines))
    assert following.poll() == list(range(1000, 1000 + lines))


def test_a_table_that_is_truncated_under_its_writer_keeps_its_columns(watch, log):
    with log.open("wb", buffering=0) as writer:
        writer.write(b"time,page,user\n" + b"1700000000,/a,user-1\n" * 300)
        following = watch(log)
        following.poll()
        os.truncate(log, 0)
        for number in (2, 3):
            writer.write(b"1700000000,/a,user-%d\n" % number)
            assert following.poll() == [number]


def test_a_file_that_is_replaced_by_a_longer_version_gives_only_the_new_lines(watch, log):
    following = watch(log)
    following.poll()
    log.with_suffix(".new").write_bytes(view_lines(0, 202))
    log.with_suffix(".new").replace(log)
    assert following.poll() == [200, 201]


@pytest.mark.parametrize("late_lines", [0, 2])
def test_copy_and_truncate_in_a_folder_counts_every_line_once(watch, log, tmp_path, late_lines):
    following = watch(tmp_path)
    following.poll()
    append(log, view_lines(200, 202))
    shutil.copy(log, tmp_path / "log.1")
    append(log, view_lines(202, 202 + late_lines))
    following.poll()
    log.write_bytes(view_lines(202 + late_lines, 210))
    for _ in range(3):
        following.poll(SETTLE_S)
    assert sorted(viewer_numbers(following.all)) == list(range(210))


def test_rotation_with_compression_in_a_folder_counts_every_line_once(watch, log, tmp_path):
    following = watch(tmp_path)
    following.poll()
    append(log, view_lines(200, 202))
    old = log.rename(tmp_path / "log.1")
    log.write_bytes(view_lines(202, 204))
    packed = gzip.compress(old.read_bytes())
    (tmp_path / "log.1.gz").write_bytes(packed[:300])
    following.poll()
    (tmp_path / "log.1.gz").write_bytes(packed)
    old.unlink()
    following.poll(SETTLE_S)
    (tmp_path / "other.gz").write_bytes(gzip.compress(view_lines(204, 206)))
    following.poll(SETTLE_S)
    assert sorted(viewer_numbers(following.all)) == list(range(206))
    assert following.all.warnings == []


def test_a_file_that_cannot_be_used_is_named_once(watch, log, tmp_path):
    following = watch(tmp_path)
    for _ in range(2):
        append(tmp_path / "odd.csv", b"a,b\n1,2\n")
        following.poll()
    assert len(following.all.events) == 200
    assert ["odd.csv" in each and "--field" in each for each in following.all.warnings] == [True]


def test_following_resumes_from_stored_positions(watch, log):
    first = watch(log)
    first.poll()
    append(log, view_lines(200, 201))
    assert watch(log, first.all.positions.values()).poll() == [200]


def test_a_pipes_lines_are_passed_on_while_it_is_still_open(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = os.open(pipe, os.O_RDWR)
    chunks = FileReader(build_config(), "views").read(str(pipe))
    for number in range(2):
        os.write(writer, view_lines(number, number + 1))
        chunk = next(chunks)
        assert (len(chunk.decoded.batch.times_ms), chunk.position) == (1, None)
    os.close(writer)
    assert sum(len(chunk.decoded.batch.times_ms) for chunk in chunks) == 0
