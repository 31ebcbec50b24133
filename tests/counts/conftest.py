import pytest

from sketchstream.stages.counts import leaders, ledger, stage
from sketchstream_core.windows import tree


@pytest.fixture
def small_leaves(monkeypatch):
    """A few thousand events then split leaves, stack parts and take many steps and answers."""
    monkeypatch.setattr(tree, "LEAF_BYTES", 6000)
    monkeypatch.setattr(tree, "STEP_WORDS", 1024)
    monkeypatch.setattr(ledger, "MAX_BACKLOG_BYTES", 80_000)
    monkeypatch.setattr(ledger, "_TICK_BYTES", 300_000)
    monkeypatch.setattr(leaders, "SLICE_BYTES", 20_000)
    monkeypatch.setattr(stage, "ANSWER_BYTES", 10_000)
    monkeypatch.setattr(stage, "CACHE_BYTES", 100_000)
