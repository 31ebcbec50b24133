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
_NODE_COST = 5.0
#: A node is pushed if its residual for its cost is over this share of the mean.
_THRESHOLD = 0.8


class Solution(NamedTuple):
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
    shares = links.shares(damping)
    total_cost = links.edges + _NODE_COST * links.nodes

    def residuals_afresh() -> tuple[F64, float]:
        residuals = links.spread(estimate * shares)
        residuals -= estimate
        return residuals, -float(residuals.sum())

    residuals, teleported = residuals_afresh()
    sweeps, promised, pushed = 0, np.inf, False
    while True:
        length, mass = _settle(teleport, teleported, estimate, residuals)
        # The answer is x + r, one step on, which is nearer by a factor of the damping.
        bound = length / mass * damping / (1 - damping)
        if bound <= tolerance:
            break
        # On a ring, pushing can chase residuals round for ever. A plain step is sure to gain.
        pushed = not pushed or length <= promised
        if pushed:
            least = _THRESHOLD * length / total_cost
            teleported = _sweep(links, shares, damping, teleport, least, estimate, residuals)
        else:
            estimate += residuals
            residuals, teleported = residuals_afresh()
        sweeps, promised = sweeps + 1, length * damping
    estimate += residuals
    np.maximum(estimate, 0, out=estimate)
    estimate /= estimate.sum()
    return Solution(estimate, sweeps, length / mass, bound)


@kernel
def _sweep(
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
        residual, degree = residuals[node] + teleported * teleport[node], links.degrees[node]
        if abs(residual) > least * (degree + _NODE_COST):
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
