"""`sketchstream rank` on Dask, beside one process and Spark's GraphX.

python -m benchmarks.on_dask speed [--pages N] [--spark-shell PATH]
python -m benchmarks.on_dask capped
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import psutil

from benchmarks.graphs import Web
from sketchstream_core.graph import LinkMatrix, pagerank
from tests.support.dask_cluster import ENVIRONMENT, DaskCluster, capped

TOLERANCE = 1e-6
CAP_BYTES = 800 * 2**20
_GRAPHX = """
val began = System.nanoTime
val number = (url: String) => url.substring(url.lastIndexOf('/') + 1).toLong
val lines = sc.textFile("{path}", 2).map(_.split("\\t").map(number))
val graph = org.apache.spark.graphx.Graph.fromEdgeTuples(lines.map(e => (e(0), e(1))), 1)
graph.staticPageRank({steps}).vertices.map(_._2).top(10)
println("seconds " + (System.nanoTime - began) / 1e9)
"""


def rank(path: Path, *flags: str, memory_bytes: int | None = None) -> subprocess.CompletedProcess:
    command = [sys.executable, "-m", "sketchstream", "rank", str(path), "--top", "10", *flags]
    return subprocess.run(
        [*command, "--tolerance", str(TOLERANCE)],
        capture_output=True,
        text=True,
        env=os.environ | ENVIRONMENT,
        preexec_fn=capped(memory_bytes),
    )


def cpu_seconds(processes: Sequence[subprocess.Popen] = ()) -> float:
    """Of these, and of the children that have ended."""
    times = os.times()
    running = (sum(psutil.Process(each.pid).cpu_times()[:2]) for each in processes)
    return times.children_user + times.children_system + sum(running)


def timed(name: str, path: Path, dask: DaskCluster | None = None) -> None:
    processes = [dask.scheduler, *dask.workers] if dask else []
    began = time.monotonic()
    cpu = cpu_seconds(processes)
    result = rank(path, *(["--scheduler", dask.address] if dask else []))
    result.check_returncode()
    cpu = cpu_seconds(processes) - cpu
    best = result.stdout.split()[1]
    print(f"  {name:<22}{time.monotonic() - began:6.1f} s, {cpu:6.1f} s of CPU; best rank {best}")


def speed(folder: Path, pages: int, spark_shell: str | None) -> None:
    web = Web(pages, "sites")
    sources, targets = web.links(np.arange(pages))
    sites = web.site_of(np.arange(pages)).tolist()
    urls = [b"https://s%d.example/%d" % (site, page) for page, site in enumerate(sites)]
    path = folder / "web.tsv"
    with path.open("wb") as file:
        ends = zip(sources.tolist(), targets.tolist(), strict=True)
        file.writelines(b"%s\t%s\n" % (urls[source], urls[target]) for source, target in ends)
    print(f"{pages:,} pages and {len(sources):,} links, from a file to ranks within {TOLERANCE}")
    print(f"  load {os.getloadavg()[0]:.1f}")
    timed("one process", path)
    with DaskCluster(folder, 2) as dask:
        (folder / "warm").write_text("https://a/ https://b/\n")
        rank(folder / "warm", "--scheduler", dask.address).check_returncode()
        timed("two Dask workers", path, dask)
        with dask.client() as client:
            moved = client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total)
            peaks = client.run(_peak_bytes)
        print(f"    {sum(moved.values()) / 1e6:.0f} MB between workers;", end=" ")
        print(f"their peak memory {sum(peaks.values()) / 1e6:.0f} MB in all")
    if spark_shell:
        steps = _graphx_steps(LinkMatrix.from_edges(sources, targets))
        cpu = cpu_seconds()
        print(
            f"  GraphX, {steps} steps: {_graphx(spark_shell, path, steps)} once started,", end=" "
        )
        print(f"{cpu_seconds() - cpu:.1f} s of CPU in all")


def _peak_bytes() -> int:
    # Unlike `ru_maxrss`, this owes nothing to the parent's size.
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def _graphx_steps(links: LinkMatrix) -> int:
    """The fewest that reach the tolerance. GraphX scales the ranks only at its end."""
    truth = pagerank(links, tolerance=1e-10).ranks
    ranks = np.ones(links.nodes)
    steps = 0
    while np.abs(ranks / ranks.sum() - truth).sum() > TOLERANCE:
        ranks = 0.15 + links.spread(ranks * links.shares(0.85))
        steps += 1
    return steps


def _graphx(shell: str, path: Path, steps: int) -> str:
    result = subprocess.run(
        [shell, "--master", "local[2]", "--driver-memory", "6g", "-c", "spark.ui.enabled=false"],
        input=_GRAPHX.format(path=path, steps=steps),
        capture_output=True,
        text=True,
        check=True,
        cwd=path.parent,
        env=os.environ | {"SPARK_LOCAL_IP": "127.0.0.1", "SPARK_LOCAL_HOSTNAME": "localhost"},
    )
    if "Array[Double]" not in result.stdout:
        raise RuntimeError(result.stdout[-2000:])
    return f"{float(result.stdout.rpartition('seconds ')[2].split()[0]):.1f} s"


def under_a_cap(folder: Path) -> tuple[subprocess.CompletedProcess, subprocess.CompletedProcess]:
    """One process and then four workers, each under `CAP_BYTES`, on 500 MB of long URLs.

    Each of 250,000 pages links to one other, which links to the page `top`.
    """
    query = b"?" + b"q" * 970
    path = folder / "long.tsv"
    with path.open("wb") as file:
        for page in range(250_000):
            site = b"https://s%d.example/%d" % (page % 1000, page)
            file.write(b"%s/a%s\t%s/b%s\n%s/b%s\ttop\n" % ((site, query) * 3))
    alone = rank(path, memory_bytes=CAP_BYTES)
    with DaskCluster(folder, 4, memory_bytes=CAP_BYTES) as dask:
        together = rank(path, "--scheduler", dask.address, memory_bytes=CAP_BYTES)
    path.unlink()
    return alone, together


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["speed", "capped"])
    parser.add_argument("--pages", type=int, default=1_000_000)
    parser.add_argument("--spark-shell", help="such as the one that pyspark installs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.part == "speed":
            speed(Path(folder), arguments.pages, arguments.spark_shell)
            return
        for name, result in zip(
            ("one process", "four workers"), under_a_cap(Path(folder)), strict=True
        ):
            outcome = result.stderr[-300:] if result.returncode else result.stdout.splitlines()[0]
            print(f"{name}, {CAP_BYTES >> 20} MiB each: status {result.returncode}, {outcome}")


if __name__ == "__main__":
    main()
