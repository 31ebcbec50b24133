"""Compiles or loads every kernel in advance, so that none stalls a running event loop."""

import contextlib
import importlib
import os
import subprocess
import sys

from sketchstream_core.compiled import warm

#: Between them, these import every kernel that a running process can reach.
_MODULES = (
    "sketchstream.inputs.files",
    "sketchstream.stages.pipelines",
    "sketchstream.runtime.queries.counts",
    "sketchstream.runtime.ranker.solver",
)
_MOST_PROCESSES = 4


def warm_kernels() -> None:
    """With an empty cache, other processes help to fill it from the machine's other cores."""
    with contextlib.ExitStack() as helpers:

        def start_helpers() -> None:
            processes = min(os.cpu_count() or 1, _MOST_PROCESSES)
            for number in range(1, processes):
                command = [sys.executable, "-P", "-m", __name__, str(number / processes)]
                helper = helpers.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
                helpers.callback(helper.kill)

        _import_kernels()
        warm(when_cold=start_helpers)


def _import_kernels() -> None:
    for name in _MODULES:
        importlib.import_module(name)


if __name__ == "__main__":
    _import_kernels()
    warm(start=float(sys.argv[1]) if sys.argv[1:] else 0.0)
