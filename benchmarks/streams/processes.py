"""The broker and the workers as processes, with what Linux says of their CPU and memory."""

import asyncio
import contextlib
import json
import os
import re
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient, NewTopic

SKETCHSTREAM = [sys.executable, "-m", "sketchstream"]
CORES = sorted(os.sched_getaffinity(0))
PARTITIONS = 4


def pinned(command: list[str], cores: list[int] = CORES[-1:]) -> list[str]:
    """Readers get the last core, and the broker the first."""
    return ["taskset", "-c", ",".join(map(str, cores)), *command]


def core_ticks() -> tuple[int, int]:
    """The time that a virtual machine's host has taken from these cores, and all of their time."""
    names = {f"cpu{core}" for core in CORES}
    lines = map(str.split, Path("/proc/stat").read_text().splitlines())
    ticks = [list(map(int, fields[1:9])) for fields in lines if fields[0] in names]
    return sum(each[-1] for each in ticks), sum(map(sum, ticks))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def wait_for(what: str, condition: Callable[[], object], step_s: float = 0.05) -> None:
    deadline = time.monotonic() + 600
    while not condition():
        if time.monotonic() > deadline:
            raise SystemExit(f"gave up waiting for {what}")
        time.sleep(step_s)


@dataclass
class Process:
    handle: subprocess.Popen[bytes]
    log: Path
    port: int

    def family(self) -> list[Path]:
        """The /proc folders of the process and its descendants."""
        folders = [Path(f"/proc/{self.handle.pid}")]
        for folder in folders:
            for children in folder.glob("task/*/children"):
                with contextlib.suppress(OSError):
                    folders.extend(Path(f"/proc/{pid}") for pid in children.read_text().split())
        return folders

    def cpu_seconds(self) -> float:
        fields = ((each / "stat").read_text().rpartition(")")[2].split() for each in self.family())
        return sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")

    def memory_mib(self, field: str = "VmHWM") -> float:
        texts = "".join((each / "status").read_text() for each in self.family())
        return sum(map(int, re.findall(rf"{field}:\s+(\d+)", texts))) / 1024

    def fetch(self, path: str) -> bytes | None:
        """None while the worker cannot answer."""
        self.check_alive()
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{self.port}{path}") as response:
                return bytes(response.read())
        except (urllib.error.URLError, ConnectionError):
            return None

    def get(self, path: str) -> Any:
        return json.loads(self.fetch(path) or b"null")

    def check_alive(self) -> None:
        if self.handle.poll() is not None:
            raise SystemExit(f"{self.handle.args!r} exited:\n{self.log.read_text()[-3000:]}")


@contextlib.contextmanager
def serving(arguments: list[str], cores: list[int], log: Path) -> Iterator[Process]:
    port = free_port()
    with log.open("wb") as output:
        command = pinned([*SKETCHSTREAM, *arguments, "--port", str(port)], cores)
        handle = subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT)
    try:
        yield Process(handle, log, port)
    finally:
        handle.terminate()
        handle.wait()


@dataclass
class Broker:
    process: Process
    folder: Path

    @property
    def address(self) -> str:
        return f"127.0.0.1:{self.process.port}"

    def create(self, topic: str, partitions: int = PARTITIONS) -> None:
        self._admin(lambda admin: admin.create_topics([NewTopic(topic, partitions, 1)]))

    def delete(self, prefix: str) -> None:
        topics = self._admin(lambda admin: admin.list_topics())
        doomed = [name for name in topics if name.startswith(prefix)]
        self._admin(lambda admin: admin.delete_topics(doomed))

    def producer(self, topic: str, *options: str) -> list[str]:
        """kcat, writing a record for each line, with no key, evenly over the partitions."""
        settings = ["-X", "sticky.partitioning.linger.ms=0", *options]
        return ["kcat", "-P", "-b", self.address, "-t", topic, *settings]

    def load(self, topic: str, path: Path, *options: str) -> None:
        full_batches = ("-X", "linger.ms=50")
        subprocess.run([*self.producer(topic, *full_batches, *options), "-l", path], check=True)

    def stored_bytes(self, prefix: str) -> int:
        return sum(log.stat().st_size for log in self.folder.glob(f"data/{prefix}*/*.log"))

    def read(self, topic: str) -> dict[bytes, bytes]:
        """The last value of each key."""
        consumer = ["kcat", "-C", "-b", self.address, "-t", topic, "-e", "-q", "-K", "\t"]
        lines = subprocess.run(consumer, capture_output=True, check=True).stdout.splitlines()
        return {key: value for key, _, value in (line.partition(b"\t") for line in lines)}

    def _admin(self, call: Callable[[Any], Any]) -> Any:
        async def connected() -> Any:
            admin = AIOKafkaAdminClient(bootstrap_servers=self.address)
            await admin.start()
            try:
                return await call(admin)
            finally:
                await admin.close()

        return asyncio.run(connected())


@contextlib.contextmanager
def local_broker(folder: Path, cores: list[int]) -> Iterator[Broker]:
    with serving(["broker", "--dir", str(folder)], cores, folder.with_suffix(".log")) as process:
        wait_for("the broker", lambda: process.check_alive() or "ready" in process.log.read_text())
        yield Broker(process, folder)
