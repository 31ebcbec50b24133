"""PageRank's speed beside igraph and NetworKit, and its memory.

uv run --with networkit python -m benchmarks.ranks speed
uv run python -m benchmarks.ranks memory
"""

import argparse
import asyncio
import importlib.metadata
import importlib.util
import itertools
import resource
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

import msgspec
import numpy as np

from benchmarks.graphs import LINKS_PER_PAGE, SHAPES, Web
from sketchstream.config.ranks import RanksConfig
from sketchstream.crawl.page_log import Change
from sketchstream.ranks.generations import GenerationId
from sketchstream.ranks.ranker.messages import Next, Solve, Solved, SolverSettings, Update
from sketchstream.ranks.ranker.solver_hosts import ProcessHost
from sketchstream_core.arrays import F64, I32, I64
from sketchstream_core.compiled import warm
from sketchstream_core.graph import LinkMatrix, hubs_and_authorities, pagerank
from sketchstream_core.graph.link_graph import LinkGraph
from sketchstream_core.graph.standing import Standing

T = TypeVar("T")

TOLERANCE = 1e-6
RUNS = 3
_PAGES_PER_UPDATE = 4000


def timed(work: Callable[[], T]) -> tuple[float, T]:
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def median_of_runs(work: Callable[[], T]) -> tuple[float, T]:
    runs = [timed(work) for _ in range(RUNS)]
    return statistics.median(seconds for seconds, _ in runs), runs[-1][1]


def recrawl(graph: LinkGraph, pages: I64, sources: I32, targets: I32) -> None:
    degrees = np.searchsorted(sources, pages, side="right") - np.searchsorted(sources, pages)
    crawled = np.full(len(pages), Standing.CRAWLED, np.uint8)
    graph.replace(pages.astype(np.int32), crawled, degrees.astype(np.int32), targets)


def igraph_ranks(pages: int, sources: I32, targets: I32, _truth: F64) -> tuple[float, Any]:
    import igraph

    graph = igraph.Graph(n=pages, edges=np.column_stack([sources, targets]), directed=True)
    return median_of_runs(graph.pagerank)


def networkit_ranks(pages: int, sources: I32, targets: I32, truth: F64) -> tuple[float, Any]:
    """At the loosest of its tolerances, in powers of two, that gives the accuracy asked of us."""
    import networkit

    networkit.setNumberOfThreads(1)
    graph = networkit.Graph(pages, directed=True)
    graph.addEdges((sources.astype(np.uint64), targets.astype(np.uint64)))

    def solve() -> Any:
        sinks = networkit.centrality.SinkHandling.DistributeSinks
        ranking = networkit.centrality.PageRank(graph, 0.85, tolerance, distributeSinks=sinks)
        ranking.norm = networkit.centrality.Norm.L1_NORM
        return ranking.run()

    tolerance = 2 * TOLERANCE
    while np.abs(solve().scores() - truth).sum() > TOLERANCE:
        tolerance /= 2
    seconds, ranking = median_of_runs(solve)
    return seconds, ranking.scores()


def after_changes(web: Web, graph: LinkGraph, ranks: F64) -> tuple[float, F64]:
    """Each run recrawls another 0.1% of the pages, and times the update with the solve."""
    seconds = []
    for _ in range(RUNS):
        pages = np.sort(web.random.choice(web.pages, web.pages // 1000, replace=False))
        links, began = web.links(pages), time.process_time()
        recrawl(graph, pages, *links)
        ranks = pagerank(graph.matrix(), 0.85, graph.nodes(), TOLERANCE, ranks).ranks
        seconds.append(time.process_time() - began)
    return statistics.median(seconds), ranks


def speed(pages: int) -> None:
    print(f"CPU seconds on one thread, the median of {RUNS}; building the graph is not timed.")
    warm()
    for shape in SHAPES:
        speed_on(Web(pages, shape), shape)


def speed_on(web: Web, shape: str) -> None:
    graph = LinkGraph()
    sources, targets = web.links(np.arange(web.pages))
    recrawl(graph, np.arange(web.pages), sources, targets)
    truth = pagerank(graph.matrix(), tolerance=1e-11).ranks
    print(f"\n{shape}: {web.pages:,} pages, {len(sources):,} links")
    fastest = np.inf
    for name, peer in (("igraph", igraph_ranks), ("networkit", networkit_ranks)):
        if not importlib.util.find_spec(name):
            print(f"  {name} is not installed")
            continue
        seconds, ranks = peer(web.pages, sources, targets, truth)
        fastest = min(fastest, seconds)
        report(f"{name} {importlib.metadata.version(name)}", seconds, ranks, truth)
    seconds, cold = median_of_runs(lambda: pagerank(graph.matrix(), tolerance=TOLERANCE))
    report("from scratch", seconds, cold.ranks, truth, fastest)
    seconds, ranks = after_changes(web, graph, cold.ranks)
    links: LinkMatrix = graph.matrix()
    report("after 0.1% change", seconds, ranks, pagerank(links, tolerance=1e-11).ranks, fastest)
    print(f"  {'hubs, authorities':18} {timed(lambda: hubs_and_authorities(links))[0]:6.2f} s")


def report(name: str, seconds: float, ranks: Any, truth: F64, peer_seconds: float = 0) -> None:
    ratio = f"  {seconds / peer_seconds:.2f} of the faster peer" if peer_seconds else ""
    print(f"  {name:18} {seconds:6.2f} s  L1 error {np.abs(ranks - truth).sum():.0e}{ratio}")


def entries_of(web: Web, pages: I64) -> list[bytes]:
    """The pages as a shard's log holds them, under URLs of about 60 bytes."""

    def urls(numbers: Any) -> list[str]:
        pairs = zip(web.site_of(numbers).tolist(), numbers.tolist(), strict=True)
        return [f"https://www.site-{site}.example/articles/2026/page-{n}.html" for site, n in pairs]

    sources, targets = web.links(pages)
    names, bounds = urls(targets), np.searchsorted(sources, [*pages, pages[-1] + 1]).tolist()
    bodies = (
        bytes([Standing.CRAWLED]) + "\n".join([*names[start:end], ""]).encode()
        for start, end in itertools.pairwise(bounds)
    )
    return [msgspec.msgpack.encode(Change(*each)) for each in zip(urls(pages), bodies, strict=True)]


def memory(pages: int) -> None:
    print("The ranker's real child process, default settings, 4 shards; two generations.")
    # Started first, since a child's peak would include the memory of its parent at the fork.
    host = ProcessHost()
    runner = asyncio.Runner()

    def call(request: Any, answer: Any) -> Any:
        encoded = runner.run(host.answer(msgspec.msgpack.encode(request)))
        return msgspec.msgpack.decode(encoded, type=answer)

    call(Next(), None)
    web, ranks = Web(pages, "sites"), RanksConfig()
    settings = SolverSettings(ranks.damping, ranks.tolerance, (), ranks.hubs, ranks.listed, 4)
    for crawled in (pages, pages // 1000):
        for first in range(0, crawled, _PAGES_PER_UPDATE):
            call(
                Update(entries_of(web, np.arange(first, min(first + _PAGES_PER_UPDATE, crawled)))),
                int,
            )
        info = call(Solve(GenerationId(), None, 0, settings), Solved).info
        began = time.monotonic()
        keyed_batches = iter(lambda: call(Next(), tuple[int, bytes] | None), None)
        size = sum(len(keyed_batch) for _, keyed_batch in keyed_batches)
        print(
            f"  {info.nodes:,} pages, {info.edges:,} links: solved in {info.solve_seconds:.1f} s,"
            f" packed into {size / 2**20:.0f} MiB in {time.monotonic() - began:.1f} s"
        )
    runner.run(host.close())
    runner.close()
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    seconds = usage.ru_utime + usage.ru_stime
    print(f"  peak resident {peak_bytes / 2**30:.2f} GiB; {seconds:.0f} CPU s in all")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", choices=["speed", "memory"])
    parser.add_argument("--tiny", action="store_true", help="only to see that it works")
    parser.add_argument("--links", type=int, help="default: 10 million for speed, 100 for memory")
    arguments = parser.parse_args()
    for measure, links in ((memory, 10**8), (speed, 10**7)):
        if arguments.only in (None, measure.__name__):
            measure((arguments.links or (50_000 if arguments.tiny else links)) // LINKS_PER_PAGE)


if __name__ == "__main__":
    main()
