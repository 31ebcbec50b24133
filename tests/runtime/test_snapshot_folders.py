"""Snapshots of state folders, and what is refused."""

import subprocess

import pytest

import sketchstream
from sketchstream.cli import snapshotting
from sketchstream.config.loading import build_config
from sketchstream.errors import NewerFormatError, SketchstreamError, UsageError

VIEWS = [{"item": "a", "viewer": number} for number in range(50)]
ADDED = {"metrics": {"items": {"stream": "views", "count": "item"}}}


def run(work, state, folder, settings=None):
    snapshotting.run(work, build_config(settings or {}, {"state": str(state)}), folder)


@pytest.fixture
def saved(tmp_path):
    """Taken while its application runs, with a metric that was added later."""
    with sketchstream.embedded(state=tmp_path / "state") as app:
        app.send("views", [each | {"ts": "2024-03-01T12:00:30Z"} for each in VIEWS])
    with sketchstream.embedded(ADDED, tmp_path / "state") as app:
        app.send("views", [each | {"ts": "2024-03-01T12:05:00Z"} for each in VIEWS])
        run(snapshotting.save, tmp_path / "state", tmp_path / "saved")
    return tmp_path / "saved"


def test_a_restored_folder_answers_as_the_saved_one_did(saved, tmp_path):
    subprocess.run(["sha256sum", "--quiet", "-c", "SHA256SUMS"], cwd=saved, check=True)
    (tmp_path / "new" / "restoring" / "work" / "as-saved").mkdir(parents=True)  # An earlier try.
    with pytest.raises(UsageError, match="being restored"):
        sketchstream.embedded(ADDED, tmp_path / "new")
    run(snapshotting.restore, tmp_path / "new", saved, ADDED)
    with sketchstream.embedded(ADDED, tmp_path / "new") as app:
        viewers, items = app.count(), app.count("items")
    assert (viewers.events, viewers.distinct, viewers.complete) == (100, 50, True)
    assert (items.events, items.complete) == (50, False)
    assert items.complete_from == "2024-03-01T12:01:00+00:00"


def test_nothing_is_overwritten_and_no_metric_is_left_behind_in_silence(saved, tmp_path):
    state = tmp_path / "state"
    for work, folder, settings, said in [
        (snapshotting.restore, saved, ADDED, "never overwrites"),
        (snapshotting.restore, saved, {}, "has metrics.items, which this configuration lacks"),
        (snapshotting.restore, state, {}, "not a whole snapshot"),
        (snapshotting.save, saved, {}, "already holds a snapshot"),
        (snapshotting.save, state, {}, "is not empty"),
    ]:
        with pytest.raises(UsageError, match=said):
            run(work, state, folder, settings)


def test_any_damage_or_a_newer_version_is_refused_before_anything_is_made(saved, tmp_path):
    for file in sorted(saved.iterdir()):
        whole = file.read_bytes()
        for damaged in (whole[: len(whole) // 2], bytes([whole[0] ^ 1]) + whole[1:]):
            file.write_bytes(damaged)
            with pytest.raises(SketchstreamError, match="is damaged"):
                run(snapshotting.restore, tmp_path / "new", saved, ADDED)
        file.write_bytes(whole)
    (saved / "snapshot.json").write_text('{"version": 2}')
    with pytest.raises(NewerFormatError):
        run(snapshotting.restore, tmp_path / "new", saved, ADDED)
    assert not (tmp_path / "new").exists()


def test_an_interrupted_save_is_no_snapshot_and_can_be_run_again(saved, tmp_path):
    (saved / "SHA256SUMS").unlink()
    (saved / "unfinished").mkdir()
    with pytest.raises(UsageError, match="was never finished"):
        run(snapshotting.restore, tmp_path / "new", saved, ADDED)
    run(snapshotting.save, tmp_path / "state", saved)
    run(snapshotting.restore, tmp_path / "new", saved, ADDED)
