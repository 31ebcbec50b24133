"""One worker with all its pipelines, behind Apache Kafka: a spoofed flood, and an alert's delay."""

import json
import statistics
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.alerts.receiver import active_alerts, alertmanager
from benchmarks.alerts.rig import MINUTE_MS, START_MS
from benchmarks.streams import product
from benchmarks.streams.processes import Broker, free_port, wait_for
from sketchstream.streams.wall_clock import now_ms

SCANNER, SCANNED_HOSTS, FLOOD_MS = "192.0.2.7", 200, 10 * MINUTE_MS
_LINE = b'{"ts":%d,"src_ip":"%s","dst_ip":"%s","src_port":4000,"dst_port":%d,"proto":"tcp",'
_LINE += b'"answered":false}\n'
_SPOOFED = _LINE.replace(b"%s", b"%d.%d.%d.%d", 1).replace(b"%s", b"10.0.0.80")


def _probe(time_ms: int, scanner: str, host: int) -> bytes:
    return _LINE % (time_ms, scanner.encode(), b"10.1.0.%d" % (host + 1), 22)


def _flood(sources: int) -> Iterator[bytes]:
    """Every source is new. The scan is spread evenly through the whole flood."""
    for host, numbers in enumerate(np.array_split(np.arange(sources), SCANNED_HOSTS)):
        times_ms, addresses = START_MS + numbers * FLOOD_MS // sources, 0x0B000000 + numbers * 277
        octets = (addresses >> shift & 255 for shift in (24, 16, 8, 0))
        columns = (times_ms, *octets, np.full(len(numbers), 80))
        yield b"".join(map(_SPOOFED.__mod__, zip(*(c.tolist() for c in columns), strict=True)))
        yield _probe(int(times_ms[-1]), SCANNER, host)


def flood(broker: Broker, folder: Path, sources: int) -> None:
    with product.workers(broker, folder) as cluster:
        cluster.wait_until_balanced()
        worker = cluster.processes[0]
        command = broker.producer(f"{cluster.app}.flows", "-X", "linger.ms=50")
        with subprocess.Popen(command, stdin=subprocess.PIPE) as kcat:
            assert kcat.stdin is not None
            kcat.stdin.writelines(_flood(sources))
        total = sources + SCANNED_HOSTS
        wait_for("every flow to be counted", lambda: cluster.counted("flows") >= total, 0.5)
        wait_for("the scan's alert", lambda: worker.get(f"/api/alerts?subject={SCANNER}")["items"])
        time.sleep(5)
        answer = worker.get("/api/alerts")
        print(
            f"{sources:,} generated spoofed sources: the worker's peak was "
            f"{worker.memory_mib():.0f} MiB; budget in force: {answer['budget_in_force']}"
        )
        for alert in answer["items"]:
            print(f"  {alert['summary']} (bounds {alert['low']:,} to {alert['high']:,})")


def latency(broker: Broker, folder: Path, trials: int) -> None:
    """From before kcat starts with the 25th probe, until Alertmanager's API lists the alert."""
    with alertmanager(folder, free_port()) as url:
        settings = f"[alerts]\nalertmanagers = {json.dumps([url])}\n"
        with product.workers(broker, folder, settings) as cluster:
            cluster.wait_until_balanced()

            def send(*lines: bytes) -> None:
                producer = broker.producer(f"{cluster.app}.flows")
                subprocess.run(producer, input=b"".join(lines), check=True)

            delays_s = []
            for trial in range(1, trials + 1):
                scanner = f"192.0.2.{trial}"
                send(*(_probe(now_ms(), scanner, host) for host in range(24)))
                time.sleep(0.3)
                began_s = time.perf_counter()
                send(_probe(now_ms(), scanner, 24))
                wait_for("the alert", lambda: len(active_alerts(url)) == trial, 0.01)  # noqa: B023
                delays_s.append(time.perf_counter() - began_s)
            send(_probe(now_ms() + 15 * MINUTE_MS, "192.0.2.254", 0))
            wait_for("the alerts to resolve", lambda: not active_alerts(url))
    print(
        f"From the crossing flow to Alertmanager, {trials} scans one after another: median "
        f"{statistics.median(delays_s):.2f} s, longest {max(delays_s):.2f} s; all resolved there"
    )
