"""What shards cost, and for how long queries go unanswered while they change hands."""

import contextlib
import itertools
import signal
import threading
import time
from collections.abc import Callable, Iterator

from benchmarks.streams import product
from benchmarks.streams.bench import Bench, Table
from benchmarks.streams.processes import CORES, Broker, Process, local_broker, wait_for
from benchmarks.streams.workloads import Workload, write_views

_SHARD_COUNTS = (4, 16, 32, 64, 256)
#: Periodic work slows down for this long after the last event.
_SETTLING_S = 40
_IDLE_S = 10
_QUERY_EVERY_S = 0.05


def shards(bench: Bench) -> Table:
    """One worker, whose three input topics have as many partitions as it has shards."""
    table = Table()
    with local_broker(bench.folder / "shards", CORES[:1]) as broker:
        for count in _SHARD_COUNTS:
            broker.create(f"views-{count}", count)
            broker.load(f"views-{count}", bench.views.path)
        for run, count in itertools.product(range(bench.runs), _SHARD_COUNTS):
            settings = f'partitions = {count}\n[streams.views]\ntopic = "views-{count}"\n'
            with product.workers(broker, bench.folder, settings) as cluster:
                reading = product.time_backlog(cluster, broker, bench.views)
                table.add(f"Rate with {count} shards", "events/s", reading.rate)
                table.add(f"Peak memory with {count} shards", "MiB", reading.peak_mib)
                if run == 0:
                    table.add(f"Idle with {count} shards, of a core", "%", _idle(cluster, bench))
    for count in _SHARD_COUNTS[1:]:
        table.ratio(f"{count} shards against 4", f"Rate with {count} shards", "Rate with 4 shards")
    return table


def _idle(cluster: product.Workers, bench: Bench) -> float:
    time.sleep(_SETTLING_S * bench.time_scale)
    before = cluster.cpu_seconds()
    time.sleep(_IDLE_S)
    return 100 * (cluster.cpu_seconds() - before) / _IDLE_S


def hand_overs(bench: Bench) -> Table:
    """The longest time between two answers, with a twentieth of the state and with all of it."""
    table = Table()
    with local_broker(bench.folder / "hand-overs", CORES) as broker:
        for events in (bench.events // 10, 2 * bench.events):
            workload = write_views(bench.folder / "state.jsonl", events, items=events // 6, skew=0)
            for _ in range(bench.runs):
                for change, gap_s in _changes(bench, broker, workload):
                    table.add(f"{events:,} views: {change}", "s", gap_s)
    return table


def _changes(bench: Bench, broker: Broker, workload: Workload) -> Iterator[tuple[str, float]]:
    with product.workers(broker, bench.folder, cores=CORES) as cluster:
        cluster.wait_until_balanced()
        broker.load(f"{cluster.app}.views", workload.path)
        cluster.wait_until_counted(workload)
        cluster.wait_until_quiet()

        def gaps(change: Callable[[], object]) -> list[float]:
            asked = cluster.processes[0]
            with contextlib.ExitStack() as stack:
                paths = ("/api/counts", "/api/counts?stale=ok")
                times = [stack.enter_context(_asking(asked, path, workload)) for path in paths]
                change()
                cluster.wait_until_balanced()
            return [max(b - a for a, b in itertools.pairwise(each)) for each in times]

        yield "a second worker joins", gaps(cluster.add)[0]
        yield "a third joins", gaps(cluster.add)[0]
        yield "one is stopped", gaps(lambda: cluster.remove(signal.SIGTERM))[0]
        time.sleep(3)  # For the copies that replace its own.
        exact, stale = gaps(lambda: cluster.remove(signal.SIGKILL))
        yield "one is killed (session of 10 s)", exact
        yield "one is killed, with `stale=ok`", stale


@contextlib.contextmanager
def _asking(worker: Process, path: str, workload: Workload) -> Iterator[list[float]]:
    """When each answer came, from one before the block to one after it."""
    times: list[float] = []
    counted: set[int] = set()
    done = threading.Event()

    def ask() -> None:
        while not done.wait(_QUERY_EVERY_S):
            if answer := worker.get(path):
                times.append(time.monotonic())
                counted.add(answer["events"])

    threading.Thread(target=ask, daemon=True).start()
    wait_for("a first answer", lambda: times)
    yield times
    ended = time.monotonic()
    wait_for("a last answer", lambda: times[-1] > ended)
    done.set()
    if counted != {workload.exact.events}:
        raise SystemExit(f"{path} answered {counted} events, of {workload.exact.events}")
