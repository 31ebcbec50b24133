"""PageRank, hubs and authorities of a `BlockGraph`, by the methods of one process."""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchstream.ranks.on_dask.graph import BlockGraph
from sketchstream.ranks.on_dask.tasks import Column
from sketchstream_core.arrays import F64
from sketchstream_core.graph.blocks import steps
from sketchstream_core.graph.blocks.steps import Block, Pushed

log = logging.getLogger(__name__)

_OUTBOX = Pushed._fields.index("outbox")
_BALANCE = Pushed._fields.index("balance")
_LANCZOS_VECTORS = 20
_MOST_PRODUCTS = 400
_HUB_TOLERANCE = 1e-9


class BlockSolution(NamedTuple):
    """A `pushing.Solution` whose ranks are on the workers."""

    ranks: Column
    rounds: int
    residual: float
    error_bound: float


def distribution(graph: BlockGraph, weights: Column) -> Column | None:
    """None if they are all zero."""
    total = graph.total(weights)
    return graph.scaled(weights, 1 / total) if total else None


def pagerank(
    graph: BlockGraph, damping: float, teleport: Column, tolerance: float, start: Column
) -> BlockSolution:
    """`teleport` and `start` are distributions."""
    tasks = graph.tasks
    pushed = tasks.each(steps.start, graph.blocks, start, damping=damping)
    teleported = _balance(graph, pushed).teleported
    rounds = 0
    residual = math.inf
    every_node = False
    while True:
        before = (graph.blocks, pushed, graph.inboxes(pushed, _OUTBOX), teleport)
        pushed = tasks.each(
            steps.push, *before, teleported=teleported, damping=damping, every_node=every_node
        )
        balance = _balance(graph, pushed)
        every_node = balance.residual / balance.mass > damping * residual
        residual = balance.residual / balance.mass
        bound = residual * damping / (1 - damping)
        log.debug("After %d rounds, the ranks are within %.3g", rounds, bound)
        # The bound is of the state before this round.
        if bound <= tolerance:
            break
        teleported = balance.teleported
        rounds += 1
    ranks = distribution(graph, tasks.each(steps.settled, *before, teleported=teleported))
    assert ranks
    # One plain step gives nodes with the same in-links the very same rank.
    return BlockSolution(step(graph, damping, teleport, ranks), rounds, residual, bound)


def step(graph: BlockGraph, damping: float, teleport: Column, ranks: Column) -> Column:
    followed = graph.spread(graph.tasks.each(_per_link, graph.blocks, ranks, damping=damping))
    return graph.tasks.each(_plus, followed, teleport, factor=max(1 - graph.total(followed), 0))


def hubs_and_authorities(graph: BlockGraph) -> tuple[Column, Column]:
    """Restarted Lanczos iteration from the in-degrees, as in `sketchstream_core.graph.hubs`."""
    authorities = graph.spread(graph.scaled(graph.ranked, 1.0))
    if not graph.edges:
        return authorities, authorities
    for _ in range(_MOST_PRODUCTS // _LANCZOS_VECTORS):
        authorities, converged = _lanczos(graph, _unit(graph, authorities))
        if converged:
            break
    authorities = graph.tasks.each(_without_noise, authorities)
    return _unit(graph, graph.gather(authorities)), _unit(graph, authorities)


def _lanczos(graph: BlockGraph, first: Column) -> tuple[Column, bool]:
    tasks = graph.tasks
    newest = first
    basis: Column = [[] for _ in first]
    projected = np.zeros((_LANCZOS_VECTORS, _LANCZOS_VECTORS))
    for size in range(1, _LANCZOS_VECTORS + 1):
        basis = [[*known, vector] for known, vector in zip(basis, newest, strict=True)]
        product = graph.spread(graph.gather(newest))
        # The second pass takes out what rounding left of the first.
        for _ in range(2):
            overlaps = np.sum(tasks.values(_overlaps, basis, product), axis=0)
            product = tasks.each(_combined, basis, product, factors=-overlaps)
            projected[size - 1, :size] += overlaps
        values, vectors = np.linalg.eigh(projected[:size, :size])
        length = _length(graph, product)
        converged = bool(length * abs(vectors[-1, -1]) <= _HUB_TOLERANCE * values[-1])
        if converged:
            break
        newest = graph.scaled(product, 1 / length)
    best = np.copysign(1, vectors[0, -1]) * vectors[:, -1]
    return tasks.each(_combined, basis, graph.scaled(first, 0.0), factors=best), converged


def _balance(graph: BlockGraph, pushed: Column) -> steps.Balance:
    balances = graph.tasks.client.gather(graph.tasks.field(pushed, _BALANCE))
    return steps.Balance(*map(math.fsum, zip(*balances, strict=True)))


def _length(graph: BlockGraph, vector: Column) -> float:
    return math.sqrt(math.fsum(graph.tasks.values(_square, vector)))


def _unit(graph: BlockGraph, vector: Column) -> Column:
    return graph.scaled(vector, 1 / _length(graph, vector))


def _per_link(block: Block, ranks: F64, damping: float) -> F64:
    return damping * ranks * block.shares


def _plus(vector: F64, other: F64, factor: float) -> F64:
    return vector + factor * other


def _square(vector: F64) -> float:
    return float(vector @ vector)


def _overlaps(basis: Sequence[F64], vector: F64) -> F64:
    return np.array([known @ vector for known in basis])


def _combined(basis: Sequence[F64], vector: F64, factors: F64) -> F64:
    total = vector.copy()
    for known, factor in zip(basis, factors, strict=True):
        total += factor * known
    return total


def _without_noise(authorities: F64) -> F64:
    return np.where(authorities < _HUB_TOLERANCE, 0.0, authorities)
