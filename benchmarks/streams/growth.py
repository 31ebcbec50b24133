"""What a small input costs, and what ten times more does."""

from benchmarks.streams import product
from benchmarks.streams.bench import Bench, Table
from benchmarks.streams.processes import CORES, local_broker
from benchmarks.streams.workloads import Workload, write_views


def start_up(bench: Bench) -> Table:
    table = Table()
    small = write_views(bench.folder / "small.jsonl", 1000)
    for _ in range(bench.runs):
        table.add("`--help`", "s", product.timed("--help")[0])
        table.add("`run` on 1,000 views", "s", product.run_file(bench.folder, small)[0])
    return table


def ten_times(bench: Bench) -> Table:
    table, events, folder = Table(), bench.events // 6, bench.folder
    base = write_views(folder / "base.jsonl", events)
    larger = {
        "events": write_views(folder / "repeated.jsonl", events, repeats=10),
        "keys, with ten times the events": write_views(
            folder / "wider.jsonl", events * 10, items=100_000
        ),
    }
    with local_broker(folder / "growth", CORES[:1]) as broker:

        def measure(workload: Workload) -> tuple[float, float]:
            rate, mib, _ = product.read_backlog(broker, folder, workload, workload.path.stem, "")
            return workload.exact.events / rate, mib

        for workload in (base, *larger.values()):
            broker.create(workload.path.stem)
            broker.load(workload.path.stem, workload.path)
        for _ in range(bench.runs):
            base_seconds, base_mib = measure(base)
            for name, workload in larger.items():
                seconds, mib = measure(workload)
                table.add(f"Time for ten times the {name}", "×", seconds / base_seconds)
                if name == "events":
                    table.add("Peak memory for ten times the events", "×", mib / base_mib)
    return table
