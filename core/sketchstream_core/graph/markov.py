"""Finite Markov chains. PageRank is the stationary distribution of one."""

import numpy as np
from numpy.typing import ArrayLike

from sketchstream_core.arrays import F64
from sketchstream_core.graph.link_matrix import LinkMatrix
from sketchstream_core.graph.pushing import Solution, solve_by_pushing

DAMPING = 0.85
TOLERANCE = 1e-7


class MarkovChain:
    """A walker follows a link with probability `damping`, choosing by weight, and otherwise
    teleports. From a dead end it always teleports. `teleport` weighs the states that it may land
    on: all alike, by default."""

    def __init__(
        self, links: LinkMatrix, damping: float = 1.0, teleport: ArrayLike | None = None
    ) -> None:
        if not links.nodes:
            raise ValueError("a chain needs at least one state")
        if not 0 <= damping <= 1:
            raise ValueError(f"damping must lie between 0 and 1, not {damping}")
        self._links = links
        self._damping = float(damping)
        self._teleport = self._distribution(teleport, "teleport")

    @staticmethod
    def from_matrix(transitions: ArrayLike) -> "MarkovChain":
        """`transitions[i][j]` is the probability of going from state `i` to state `j`."""
        matrix = np.asarray(transitions, np.float64)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"the matrix must be square, not of shape {matrix.shape}")
        for row, total in enumerate(matrix.sum(axis=1)):
            if not abs(total - 1) <= 1e-9 or matrix[row].min() < 0:
                raise ValueError(f"row {row} must hold probabilities that sum to 1, not {total:g}")
        rows, columns = np.nonzero(matrix)
        return MarkovChain(LinkMatrix.from_edges(rows, columns, matrix[rows, columns], len(matrix)))

    def after(self, steps: int, start: ArrayLike | None = None) -> F64:
        """The distribution after some steps from `start`, which is uniform by default."""
        if steps < 0:
            raise ValueError(f"steps cannot be negative, as {steps} is")
        distribution = self._distribution(start, "start")
        shares = self._links.shares(self._damping)
        for _ in range(steps):
            distribution = self._links.spread(distribution * shares)
            distribution += max(1 - distribution.sum(), 0) * self._teleport
        return distribution

    def stationary(self) -> F64:
        """The one distribution that a step leaves as it is. Raises `NotUniqueError` if many do."""
        if self._damping < 1:
            return self.solve().ranks
        from sketchstream_core.graph.undamped import stationary_without_damping

        return stationary_without_damping(self._links, self._teleport)

    def solve(self, tolerance: float = TOLERANCE, start: ArrayLike | None = None) -> Solution:
        """The stationary distribution within an L1 distance, sooner from a `start` near it."""
        if self._damping == 1:
            raise ValueError("an error bound needs damping under 1")
        if not tolerance * (1 - self._damping) >= 1e-15:
            raise ValueError(f"floating point cannot reach a tolerance of {tolerance}")
        first = self._teleport.copy() if start is None else self._distribution(start, "start")
        return solve_by_pushing(self._links, self._damping, self._teleport, first, tolerance)

    def _distribution(self, weights: ArrayLike | None, name: str) -> F64:
        states = self._links.nodes
        if weights is None:
            return np.full(states, 1 / states)
        array = np.asarray(weights, np.float64)
        if array.shape != (states,) or array.min() < 0 or not 0 < (total := array.sum()) < np.inf:
            raise ValueError(f"{name} needs {states} weights, none negative and not all zero")
        return array / float(total)


def pagerank(
    links: LinkMatrix,
    damping: float = DAMPING,
    teleport: ArrayLike | None = None,
    tolerance: float = TOLERANCE,
    start: ArrayLike | None = None,
) -> Solution:
    """Ranks that sum to 1, and lie within `tolerance` of the true ones in L1 distance."""
    return MarkovChain(links, damping, teleport).solve(tolerance, start)
