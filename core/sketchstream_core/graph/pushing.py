"""The stationary distribution of a damped chain, by pushing residuals along out-links.

With G the chain's step and x an estimate, the residual is r = Gx − x. Pushing a node adds its
residual to its estimate and passes that on as a step would. This is Gauss-Seidel iteration, which
needs no transposed matrix, and it skips nodes whose residual is small for their number of links
(McSherry 2005; Andersen, Chung and Lang 2006). Unlike in those papers, the teleported part is
passed on too. Then r always sums to zero, and positive and negative residuals cancel as soon as
the graph mixes them, instead of fading at the rate of the damping.

For x summing to 1, |x − π| ≤ |r| / (1 − damping), all in L1. So the error is known, not guessed.
"""

from typing import NamedTuple

import numpy as np

from sketchstream_core.arrays import F64, F64Out
from sketchstream_core.compiled import kernel
from sketchstream_core.graph.link_matrix import LinkMatrix, add_to_targets

#: Pushing a node costs about as much as following this many links.
NODE_COST = 5.0
#: A node is pushed if its residual for its cost is over this share of the mean.
_THRESHOLD = 0.8
#: From a very bad start, pushing can drain the estimate until only rounding errors are left.
_LEAST_MASS = 0.01


class Solution(NamedTuple):
    """Ranks, with the work that they took and a bound on their error."""

    ranks: F64
    #: Sweeps over the nodes.
    iterations: int
    #: The L1 length of the last residual.
    residual: float
    #: The most by which `ranks` can differ from the true ones, in L1 distance.
    error_bound: float


def solve_by_pushing(
    links: LinkMatrix, damping: float, teleport: F64, estimate: F64Out, tolerance: float
) -> Solution:
    """`estimate` sums to 1, and is overwritten."""
    walk = _Walk(links, damping, teleport, estimate)
    sweeps = 0
    goal = np.inf
    # The answer is x + r, one step on, which is nearer by a factor of the damping.
    while (bound := walk.residual * damping / (1 - damping)) > tolerance:
        # Pushing nearly always gains more than a plain step, but only the step is sure to gain.
        if walk.residual <= goal:
            goal = walk.residual * damping
            walk.push()
        else:
            walk.step()
        sweeps += 1
    return Solution(walk.ranks(), sweeps, walk.residual, bound)


class _Walk:
    """An estimate and its residuals. Pushing changes the estimate's sum, which does no harm."""

    _estimate: F64Out
    _residuals: F64Out

    def __init__(self, links: LinkMatrix, damping: float, teleport: F64, estimate: F64Out) -> None:
        self._links = links
        self._damping = damping
        self._teleport = teleport
        self._shares = links.shares(damping)
        self._cost = links.edges + NODE_COST * links.nodes
        self._start_from(estimate)

    @property
    def residual(self) -> float:
        return self._length / self._mass

    def push(self) -> None:
        least = _THRESHOLD * self._length / self._cost
        chain = (self._links, self._shares, self._damping, self._teleport)
        self._add_teleported(sweep(*chain, least, self._estimate, self._residuals))
        if self._mass < _LEAST_MASS:
            self._start_from(self._teleport.copy())

    def step(self) -> None:
        self._estimate += self._residuals
        self._residuals = self._links.spread(self._residuals * self._shares)
        self._add_teleported(-float(self._residuals.sum()))

    def ranks(self) -> F64:
        ranks = np.maximum(self._estimate + self._residuals, 0)
        return ranks / float(ranks.sum())

    def _start_from(self, estimate: F64Out) -> None:
        self._estimate = estimate
        self._residuals = self._links.spread(estimate * self._shares)
        self._residuals -= estimate
        self._add_teleported(-float(self._residuals.sum()))

    def _add_teleported(self, amount: float) -> None:
        self._length, self._mass = _settle(self._teleport, amount, self._estimate, self._residuals)


@kernel
def sweep(
    links: LinkMatrix,
    shares: F64,
    damping: float,
    teleport: F64,
    least: float,
    estimate: F64Out,
    residuals: F64Out,
) -> float:
    """Returns the teleported residual, which is owed to every node and not yet added."""
    teleported = 0.0
    for node in range(len(estimate)):
        residual = residuals[node] + teleported * teleport[node]
        degree = links.degrees[node]
        if abs(residual) > least * (degree + NODE_COST):
            estimate[node] += residual
            residuals[node] -= residual
            teleported += residual * (1 - damping) if degree else residual
            add_to_targets(links, node, residual * shares[node], residuals)
    return teleported


@kernel
def _settle(
    teleport: F64, teleported: float, estimate: F64, residuals: F64Out
) -> tuple[float, float]:
    """Add the teleported residual. Returns the residuals' L1 length, and the estimate's sum."""
    length = mass = 0.0
    for node in range(len(estimate)):
        residuals[node] += teleported * teleport[node]
        length += abs(residuals[node])
        mass += estimate[node]
    return length, mass
