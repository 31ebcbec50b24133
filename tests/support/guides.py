"""Follows a page of docs/guides as its reader would.

    with Guide("viewers.md", tmp_path, broker, app_name) as guide:
        guide.give({"access.log": data_file("views/apache_logs.log.gz")})
        printed = guide.follow()                    # what each step printed
        eventually(lambda: "1753" in guide.step(-1))

A block whose first line is a comment that names a file, as `# sketchstream.toml`, is saved as that
file. Every other `sh` or `python` block is a step. What a step starts with `&` runs until the end.
"""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

from sketchstream.runtime.kafka.dev_broker.local_broker import free_port
from tests.support.requirements import ROOT


class Guide(contextlib.AbstractContextManager):
    """The test's broker stands in for `sketchstream broker`, and free ports for 6066 to 6069."""

    def __init__(self, name, folder, broker, app_name, replace=None):
        text = (ROOT / "docs/guides" / name).read_text()
        ports = {str(port): str(free_port()) for port in range(6066, 6070)}
        text = re.sub(r"\b606[6-9]\b", lambda port: ports[port[0]], text)
        text = re.sub(r"^sketchstream broker .*\n", "", text, flags=re.MULTILINE)
        text = re.sub(r"\bsketchstream\.(views|flows|pages|alerts)\b", rf"{app_name}.\1", text)
        for written, used in {"127.0.0.1:9092": broker, **(replace or {})}.items():
            text = text.replace(written, used)
        self.url = f"http://127.0.0.1:{ports['6066']}"
        self._folder = folder
        self._blocks = re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
        self._steps = []
        self._groups = []
        self._environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "SKETCHSTREAM_APP": app_name,
            "SKETCHSTREAM_PORT": ports["6066"],
        }

    def give(self, files):
        for name, source in files.items():
            (self._folder / name).symlink_to(source)

    def follow(self):
        printed = []
        for language, code in self._blocks:
            if file := re.match(r"# ([\w./-]+\.\w+)\n", code):
                (self._folder / file[1]).write_text(code)
            elif language in ("sh", "python"):
                shell = ["bash", "-euo", "pipefail"] if language == "sh" else [sys.executable]
                self._steps.append([*shell, "-c", code])
                printed.append(self.step(-1))
        return printed

    def step(self, index):
        """Take a step again, and give what it prints."""
        log = self._folder / f"step-{len(self._groups)}.out"
        with log.open("w") as output:
            process = subprocess.Popen(
                self._steps[index],
                cwd=self._folder,
                env=self._environment,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self._groups.append(process.pid)
        assert process.wait() == 0, f"{self._steps[index][-1]}\n{log.read_text()}"
        return log.read_text()

    def __exit__(self, *_):
        for group in self._groups:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(group, signal.SIGKILL)
