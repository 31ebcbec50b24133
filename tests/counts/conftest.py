import pytest

from sketchstream.stages.counts import leaders, stage
from sketchstream_core.windows import tree


@pytest.fixture
def small_leaves(monkeypatch):
    """A few thousand events then split leaves, stack parts and take many steps and answers."""
    monkeypatch.setattr(tree, "LEAF_BYTES", 6000)
    monkeypatch.setattr(tree, "STEP_WORDS", 1024)
    monkeypatch.setattr(leaders, "SLICE_BYTES", 20_000)
    monkeypatch.setattr(stage, "ANSWER_BYTES", 10_000)
    monkeypatch.setattr(stage, "CACHE_BYTES", 100_000)
