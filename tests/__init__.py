"""The tests in `compatibility` are never edited, so the private modules that they were written
against are mapped here to where those names are now."""

import importlib
import sys
import types


def _moved(released, now, **renamed):
    module = sys.modules[released] = types.ModuleType(released)
    module.__file__ = __file__
    module.__getattr__ = lambda name: getattr(importlib.import_module(now), renamed.get(name, name))


_moved(
    "sketchstream.runtime.envelope",
    "sketchstream.runtime.repartition",
    Envelope="RepartitionRecord",
)
_moved("sketchstream.runtime.ranker.job", "sketchstream.ranks.ranker.job")
