"""Compiles or loads every kernel in advance, so that none stalls a running event loop."""

import contextlib
import importlib
import os
import subprocess
import sys

import sketchstream.inputs.files  # noqa: F401  A POST may need the kernels that read files.
from sketchstream_core.compiled import kernel_modules, warm

_MOST_PROCESSES = 4


def warm_kernels() -> None:
    """Covers the modules that are imported, so import the topology first.

    With an empty cache, other processes help to fill it from the machine's other cores.
    """
    with contextlib.ExitStack() as helpers:

        def start_helpers() -> None:
            processes = min(os.cpu_count() or 1, _MOST_PROCESSES)
            for number in range(1, processes):
                arguments = [str(number / processes), *kernel_modules()]
                command = [sys.executable, "-P", "-m", __name__, *arguments]
                helper = helpers.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
                helpers.callback(helper.kill)

        warm(when_cold=start_helpers)


if __name__ == "__main__":
    for name in sys.argv[2:]:
        importlib.import_module(name)
    warm(start=float(sys.argv[1]))
