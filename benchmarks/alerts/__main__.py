"""Measures the alerts on generated traffic. `flood` and `latency` need Linux, Java and kcat."""

import argparse
import asyncio
import tempfile
from pathlib import Path

from benchmarks.alerts import speed, through_kafka, week
from benchmarks.streams.processes import CORES, local_broker
from sketchstream_core.compiled import warm

NAMES = ("speed", "week", "flood", "latency")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.alerts", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"all of: {', '.join(NAMES)}")
    parser.add_argument("--tiny", action="store_true", help="only show that it works")
    options = parser.parse_args()
    names, tiny = set(options.names or NAMES), options.tiny
    if unknown := names - set(NAMES):
        parser.error(f"there is no {', '.join(unknown)}")
    warm()
    if "speed" in names:
        asyncio.run(speed.report(100_000 if tiny else 6_000_000))
    if "week" in names:
        asyncio.run(week.report(1, 2, 1000) if tiny else week.report(3, 7, 20_000))
    if names & {"flood", "latency"}:
        with (
            tempfile.TemporaryDirectory(prefix="sketchstream-benchmarks-") as name,
            local_broker(Path(name) / "broker", CORES[:1]) as broker,
        ):
            if "latency" in names:
                through_kafka.latency(broker, Path(name), 2 if tiny else 20)
            if "flood" in names:
                through_kafka.flood(broker, Path(name), 20_000 if tiny else 10_000_000)


if __name__ == "__main__":
    main()
