"""`sketchstream rank` on Dask. The workers read the files, so all need the same paths."""

import functools
import heapq
import io
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from sketchstream.config.ranks import RanksConfig
from sketchstream.errors import SketchstreamError
from sketchstream.inputs.edges.layout import EdgeOptions
from sketchstream.inputs.edges.reading import read_slices
from sketchstream.inputs.edges.slices import EdgeSlice, slices_of
from sketchstream.ranks.edge_ranks import check_teleport_set, lines_of, teleport_keys
from sketchstream.ranks.on_dask import solving
from sketchstream.ranks.on_dask.connection import connect, dask_errors
from sketchstream.ranks.on_dask.graph import BlockGraph
from sketchstream.ranks.on_dask.tasks import Column, Tasks
from sketchstream_core.arrays import F64
from sketchstream_core.graph.blocks.building import Nodes, Piece
from sketchstream_core.text_column import TextColumn

_SLICE_BYTES = 2**25
#: The lines that this process holds at a time, of all blocks together.
_LINES_HELD = 400_000


def ranked_lines(
    path: str,
    options: EdgeOptions,
    settings: RanksConfig,
    steps: int | None,
    hubs: bool,
    top: int | None,
) -> Iterator[bytes]:
    """Each node's line, highest rank first."""
    slices = slices_of(path, options, _SLICE_BYTES)
    with dask_errors(settings), connect(settings) as client:
        tasks = Tasks(client)
        pieces = tasks.each(_read, slices, options=options)
        graph = BlockGraph.build(tasks, pieces, settings.blocks, is_crawl=False)
        if not (uniform := solving.distribution(graph, graph.ranked)):
            raise SketchstreamError(f"{path} has no edges")
        teleport = _teleport(graph, settings.teleport) or uniform
        if steps is None:
            solution = solving.pagerank(
                graph, settings.damping, teleport, settings.tolerance, teleport
            )
            ranks = solution.ranks
        else:
            ranks = uniform
            for _ in range(steps):
                ranks = solving.step(graph, settings.damping, teleport, ranks)
        columns = [ranks, *(solving.hubs_and_authorities(graph) if hubs else ())]
        scores = [list(each) for each in zip(*columns, strict=True)]
        ordered = tasks.each(_in_order, graph.nodes, scores, top=top)
        del graph
        at_once = max(_LINES_HELD // len(ordered), 100)
        merged = heapq.merge(*(_lines(tasks, block, at_once) for block in ordered))
        yield from (line for _, line in itertools.islice(merged, top))


def _teleport(graph: BlockGraph, wanted: Sequence[str]) -> Column | None:
    if not wanted:
        return None
    chosen, keys = graph.reached_from(teleport_keys(wanted))
    check_teleport_set(wanted, keys)
    return solving.distribution(graph, chosen)


def _read(edges: EdgeSlice, options: EdgeOptions) -> Piece:
    names, (sources, targets, weights) = read_slices([edges], options)
    return Piece(
        names.texts.packed(), sources, targets, np.empty(0) if weights is None else weights
    )


def _in_order(nodes: Nodes, columns: list[F64], top: int | None) -> tuple[TextColumn, list[F64]]:
    order = np.argsort(-columns[0])[:top]
    return nodes.texts.take(order).packed(), [column[order] for column in columns]


def _some_lines(block: tuple[TextColumn, list[F64]], first: int, count: int) -> tuple[F64, bytes]:
    names, columns = block
    rows = np.arange(first, min(first + count, names.size))
    return -columns[0][rows], b"".join(lines_of(names, columns, rows))


def _lines(tasks: Tasks, block: object, at_once: int) -> Iterator[tuple[float, bytes]]:
    """Each with its negated rank. The next ones are made while these are merged."""
    ask = functools.partial(tasks.client.submit, _some_lines, block, count=at_once, pure=False)
    coming = ask(0)
    for first in itertools.count(at_once, at_once):
        ranks, text = coming.result()
        coming = ask(first)
        yield from zip(ranks.tolist(), io.BytesIO(text), strict=True)
        if len(ranks) < at_once:
            return
