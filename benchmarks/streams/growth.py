"""What a small input costs, and what ten times more does."""

from benchmarks.streams import product
from benchmarks.streams.bench import Bench, Table
from benchmarks.streams.processes import CORES, local_broker
from benchmarks.streams.workloads import write_views


def start_up(bench: Bench) -> Table:
    table = Table()
    small = write_views(bench.folder / "small.jsonl", 1000)
    for _ in range(bench.runs):
        table.add("`--help`", "s", product.timed("--help")[0])
        table.add("`run` on 1,000 views", "s", product.run_file(bench.folder, small)[0])
    return table


def ten_times(bench: Bench) -> Table:
    table, folder, few, many = Table(), bench.folder, bench.events // 6, bench.events // 2
    small, large = (write_views(folder / f"base-{each}.jsonl", each) for each in (few, many))
    repeated = {
        base: write_views(folder / f"repeated-{each}.jsonl", each, repeats=10)
        for base, each in ((small, few), (large, many))
    }
    wider = write_views(folder / "wider.jsonl", few * 10, items=100_000)
    workloads = (*repeated, *repeated.values(), wider)
    with local_broker(folder / "growth", CORES[:1]) as broker:
        for each in workloads:
            broker.create(each.path.stem)
            broker.load(each.path.stem, each.path)
        for _ in range(bench.runs):
            seconds, mib = {}, {}
            for each in workloads:
                rate, mib[each], _ = product.read_backlog(broker, folder, each, each.path.stem, "")
                seconds[each] = each.exact.events / rate
            for base, more in repeated.items():
                name = f"ten times {base.exact.events:,} events"
                table.add(f"Time for {name}", "×", seconds[more] / seconds[base])
                table.add(f"Peak memory for {name}", "×", mib[more] / mib[base])
            name = f"Time for ten times {few:,} events, with ten times the keys"
            table.add(name, "×", seconds[wider] / seconds[small])
    return table
