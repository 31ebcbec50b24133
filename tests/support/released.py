"""Release 0.1.0, from this repository's history, on this environment's libraries."""

import contextlib
import io
import os
import signal
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from tests.support.kafka_workers import Worker
from tests.support.requirements import ROOT, missing

COMMIT = "5d9e1b392d73b46f6a6001c2061ae9e0140986f8"
# Its worker would first compile every kernel, where a test needs only some.
_MAIN = (
    "import sketchstream_core.compiled as c; c.warm = lambda **_: None;"
    "from sketchstream.cli.main import main; main()"
)


def released_command():
    """Its command and the variables to run it with. The copy is kept, with its compiled kernels."""
    folder = Path(tempfile.gettempdir(), f"sketchstream-{COMMIT[:12]}-{os.getuid()}")
    if not folder.exists():
        archive = ["git", "-C", ROOT, "archive", COMMIT, "core", "processor"]
        done = subprocess.run(archive, capture_output=True)
        if done.returncode:
            missing("the checkout lacks the commit of release 0.1.0: fetch the whole history")
        partial = Path(tempfile.mkdtemp())
        with tarfile.open(fileobj=io.BytesIO(done.stdout)) as files:
            files.extractall(partial, filter="data")
        with contextlib.suppress(OSError):  # Another test was first.
            partial.rename(folder)
    path = os.pathsep.join(str(folder / each) for each in ("core", "processor"))
    return [sys.executable, "-c", _MAIN], {"PYTHONPATH": path}


class _Released(Worker):
    def _launch(self, arguments, environment, _):
        command, variables = released_command()
        with self._log.open("a") as log:
            return _AsForked(
                [*command, *arguments], env=os.environ | environment | variables, stderr=log
            )


class _AsForked(subprocess.Popen):
    exitcode = property(lambda self: self.returncode)

    def is_alive(self):
        return self.poll() is None


@contextlib.asynccontextmanager
async def released_worker(app, name):
    worker = _Released(app, name, app.environment(), None)
    try:
        yield worker
    finally:
        await worker.stop(signal.SIGKILL)
        print(f"--- released {name}\n{worker.log[-3000:]}")
