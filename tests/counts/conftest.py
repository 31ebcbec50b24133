import pytest

from sketchstream.counts import key_search, stage
from sketchstream.counts import window_store as window_store
from sketchstream_core.windows import pane_store


@pytest.fixture
def small_leaves(monkeypatch):
    """A few thousand events then split leaves, stack parts and take many steps and answers."""
    monkeypatch.setattr(pane_store, "LEAF_BYTES", 6000)
    monkeypatch.setattr(pane_store, "STEP_WORDS", 1024)
    monkeypatch.setattr(window_store, "MAX_BACKLOG_BYTES", 80_000)
    monkeypatch.setattr(window_store, "_TICK_BYTES", 300_000)
    monkeypatch.setattr(key_search, "SLICE_BYTES", 20_000)
    monkeypatch.setattr(stage, "ANSWER_BYTES", 10_000)
    monkeypatch.setattr(stage, "CACHE_BYTES", 100_000)
