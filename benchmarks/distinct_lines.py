"""`sketchstream distinct` beside `LC_ALL=C sort -u | wc -l`, start-up included.

Both read the same generated file from the page cache, in turn, with every core free to them.
Lines are `user-N` for a random N. Kernels are compiled before the first timed run.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Run(NamedTuple):
    distinct: int
    wall_s: float
    cpu_s: float
    peak_mib: float


def write_lines(path: Path, lines: int, values: int) -> None:
    random = np.random.default_rng(1)
    with path.open("w") as file:
        for start in range(0, lines, 100_000):
            numbers = random.integers(0, values, min(100_000, lines - start)).tolist()
            file.write("".join([f"user-{number}\n" for number in numbers]))


def timed(command: list[str]) -> Run:
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    wall_s = time.perf_counter() - started
    return Run(int(output), wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def compare(path: Path, runs: int) -> None:
    commands = {
        "sketchstream distinct": [sys.executable, "-m", "sketchstream", "distinct", str(path)],
        "sort -u | wc -l": ["sh", "-c", 'LC_ALL=C sort -u "$0" | wc -l', str(path)],
    }
    timed(commands["sketchstream distinct"])
    rounds = [[timed(command) for command in commands.values()] for _ in range(runs)]
    ours, exact = (
        Run(*map(statistics.median, zip(*each, strict=True))) for each in zip(*rounds, strict=True)
    )
    for name, run in zip(commands, (ours, exact), strict=True):
        print(
            f"  {name:<22}{run.distinct:>12,.0f} distinct{run.wall_s:>8.2f} s"
            f"{run.cpu_s:>8.2f} s of CPU{run.peak_mib:>8,.0f} MiB"
        )
    error = ours.distinct / exact.distinct - 1
    print(
        f"  {exact.wall_s / ours.wall_s:.1f}× by clock, {exact.cpu_s / ours.cpu_s:.1f}× by CPU, "
        f"error {error:+.2%} (medians of {runs})"
    )
    if abs(error) > 0.03:
        raise SystemExit("the estimate is wrong")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="100,000 lines, once")
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    lines, runs = (100_000, 1) if options.tiny else (50_000_000, options.runs)
    print(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        for values in (lines // 5, 1000):
            print(f"{lines:,} lines drawn from {values:,} values")
            write_lines(Path(folder, "lines.txt"), lines, values)
            compare(Path(folder, "lines.txt"), runs)


if __name__ == "__main__":
    main()
