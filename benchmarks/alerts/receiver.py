"""A real Prometheus Alertmanager on loopback, with clustering off."""

import contextlib
import json
import shutil
import subprocess
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PROGRAMS = ("prometheus-alertmanager", "alertmanager")
_CONFIG = "route: {receiver: nobody}\nreceivers: [{name: nobody}]\n"


def active_alerts(url: str) -> Any:
    with urllib.request.urlopen(f"{url}/api/v2/alerts", timeout=10) as answer:
        return json.load(answer)


@contextlib.contextmanager
def alertmanager(folder: Path, port: int, settings: str = _CONFIG) -> Iterator[str]:
    """Yields its URL once it answers. It keeps no alert from an earlier start."""
    program = next(filter(None, map(shutil.which, PROGRAMS)), None)
    if program is None:
        raise SystemExit("Alertmanager is not installed")
    (config := folder / "alertmanager.yml").write_text(settings)
    command = [program, f"--config.file={config}", f"--storage.path={folder / 'alertmanager'}"]
    command += [f"--web.listen-address=127.0.0.1:{port}", "--cluster.listen-address="]
    url = f"http://127.0.0.1:{port}"
    with subprocess.Popen([*command, "--log.level=error"]) as process:
        try:
            while not _answers(url):
                if process.poll() is not None:
                    raise SystemExit("Alertmanager did not start")
                time.sleep(0.05)
            yield url
        finally:
            process.terminate()


def _answers(url: str) -> bool:
    with contextlib.suppress(OSError):
        return active_alerts(url) is not None
    return False
