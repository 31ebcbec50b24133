"""A sparse matrix as lists of out-links, which need not lie end to end."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sketchstream_core.arrays import F64, I32, I64, F64Out, I32Out, I64Out
from sketchstream_core.compiled import kernel, leaf

MAX_NODES = 2**31 - 1


class LinkMatrix(NamedTuple):
    """Node `u` links to `targets[starts[u]:starts[u] + degrees[u]]`."""

    starts: I64Out
    degrees: I32Out
    targets: I32Out
    #: Beside `targets`, and positive; or empty, when every link weighs 1.
    weights: F64Out

    @property
    def nodes(self) -> int:
        return len(self.degrees)

    @property
    def edges(self) -> int:
        return int(self.degrees.sum(dtype=np.int64))

    @staticmethod
    def from_edges(
        sources: ArrayLike,
        targets: ArrayLike,
        weights: ArrayLike | None = None,
        nodes: int | None = None,
    ) -> "LinkMatrix":
        """Nodes are numbered from 0. Repeated edges add up, and an edge of weight 0 is none."""
        tails = np.asarray(sources)
        heads = np.asarray(targets)
        if tails.ndim != 1 or tails.shape != heads.shape:
            raise ValueError("sources and targets must be two lists of the same length")
        nodes = _checked_node_count(tails, heads, nodes)
        amounts = np.empty(0) if weights is None else np.asarray(weights, np.float64)
        if weights is not None:
            if amounts.shape != tails.shape or not (np.isfinite(amounts) & (amounts >= 0)).all():
                raise ValueError("each edge needs one weight, finite and not negative")
            # Scaled so that no node's weights can add up to infinity.
            amounts = amounts / (amounts.max(initial=0) or 1)
            tails, heads, amounts = (each[amounts > 0] for each in (tails, heads, amounts))
        counts = np.bincount(tails.astype(np.int64, copy=False), minlength=nodes)
        matrix = LinkMatrix(
            np.cumsum(counts) - counts,
            np.zeros(nodes, np.int32),
            np.empty(len(heads), np.int32),
            np.empty(len(amounts)),
        )
        _fill(
            np.ascontiguousarray(tails, np.int32),
            np.ascontiguousarray(heads, np.int32),
            amounts,
            matrix,
        )
        return matrix

    def shares(self, total: float) -> F64:
        """`total` over each node's row sum. For a dead end the value has no meaning."""
        if not len(self.weights):
            return total / np.maximum(self.degrees, 1)
        return total / np.where(self.degrees > 0, self.gather(np.ones(self.nodes)), 1)

    def spread(self, values: F64) -> F64:
        """Aᵀv: for each node, the sum over the nodes that link to it."""
        sums = np.zeros(self.nodes)
        _spread(self, values, sums)
        return sums

    def gather(self, values: F64) -> F64:
        """Av: for each node, the sum over the nodes that it links to."""
        sums = np.empty(self.nodes)
        _gather(self, values, sums)
        return sums


def _checked_node_count(tails: I64, heads: I64, nodes: int | None) -> int:
    needed = 0
    if len(tails):
        if {tails.dtype.kind, heads.dtype.kind} - set("iu") or min(tails.min(), heads.min()) < 0:
            raise ValueError("nodes must be whole numbers from 0")
        needed = int(max(tails.max(), heads.max())) + 1
    nodes = needed if nodes is None else nodes
    if not needed <= nodes <= MAX_NODES:
        raise ValueError(f"the edges name {needed} nodes, of {min(nodes, MAX_NODES)} at most")
    return nodes


@leaf
def add_to_targets(matrix: LinkMatrix, node: int, amount: float, sums: F64Out) -> None:
    """Add `amount`, times the link's weight, to each of a node's targets."""
    first = np.uint64(matrix.starts[node])
    end = first + np.uint64(matrix.degrees[node])
    if len(matrix.weights):
        for at in range(first, end):
            sums[np.uint32(matrix.targets[at])] += amount * matrix.weights[at]
    else:
        for at in range(first, end):
            sums[np.uint32(matrix.targets[at])] += amount


@kernel
def _spread(matrix: LinkMatrix, values: F64, sums: F64Out) -> None:
    for node in range(len(values)):
        add_to_targets(matrix, node, values[node], sums)


@kernel
def _gather(matrix: LinkMatrix, values: F64, sums: F64Out) -> None:
    weighted = len(matrix.weights) > 0
    for node in range(len(sums)):
        first = np.uint64(matrix.starts[node])
        total = 0.0
        for at in range(first, first + np.uint64(matrix.degrees[node])):
            value = values[np.uint32(matrix.targets[at])]
            total += value * matrix.weights[at] if weighted else value
        sums[node] = total


@kernel
def _fill(tails: I32, heads: I32, weights: F64, matrix: LinkMatrix) -> None:
    for edge in range(len(tails)):
        at = matrix.starts[tails[edge]] + matrix.degrees[tails[edge]]
        matrix.degrees[tails[edge]] += 1
        matrix.targets[at] = heads[edge]
        if len(weights):
            matrix.weights[at] = weights[edge]
