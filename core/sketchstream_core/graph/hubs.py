"""Hub and authority scores (Kleinberg 1999): the link matrix's first singular vectors.

They come from Lanczos iteration on AᵀA, always begun at the in-degrees. SciPy's solvers may
restart at random, so where the two largest singular values tie their answer is arbitrary. This
one is then the limit of Kleinberg's iteration, however the nodes are numbered.
"""

from typing import NamedTuple

import numpy as np

from sketchstream_core.arrays import F64
from sketchstream_core.graph.link_matrix import LinkMatrix

_BASIS_BYTES = 2**28
_FEWEST_VECTORS = 5
_MOST_VECTORS = 40
#: Bounds the work where the two largest singular values differ by next to nothing.
_MOST_PRODUCTS = 400


class HubScores(NamedTuple):
    """Each has Euclidean length 1, or is all zeros where there is no link."""

    hubs: F64
    authorities: F64


def hubs_and_authorities(links: LinkMatrix, tolerance: float = 1e-9) -> HubScores:
    """Stops once |AᵀAv − σ²v| is at most `tolerance` times σ², or after 400 products."""
    if not links.edges:
        return HubScores(np.zeros(links.nodes), np.zeros(links.nodes))
    vectors = min(max(_BASIS_BYTES // (8 * links.nodes), _FEWEST_VECTORS), _MOST_VECTORS)
    basis = np.empty((vectors, links.nodes))
    authorities = links.spread(np.ones(links.nodes))
    for _ in range(_MOST_PRODUCTS // vectors):
        basis[0] = _unit(authorities)
        authorities, converged = _lanczos(links, basis, tolerance)
        if converged:
            break
    # What is left of the other singular vectors would give a score to pages that have none.
    authorities[authorities < tolerance] = 0
    return HubScores(_unit(links.gather(authorities)), _unit(authorities))


def _lanczos(links: LinkMatrix, basis: F64, tolerance: float) -> tuple[F64, bool]:
    """Extend the basis from its first row, and give the best vector in its span."""
    projected = np.zeros((len(basis), len(basis)))
    for size in range(1, len(basis) + 1):
        known = basis[:size]
        product = links.spread(links.gather(known[-1]))
        # Three terms would do without rounding; the pass over all keeps the basis orthogonal.
        for first in (max(size - 2, 0), 0):
            overlaps = known[first:] @ product
            product -= overlaps @ known[first:]
            projected[size - 1, first:size] += overlaps
        values, vectors = np.linalg.eigh(projected[:size, :size])
        length = np.linalg.norm(product)
        converged = bool(length * abs(vectors[-1, -1]) <= tolerance * values[-1])
        if converged or size == len(basis):
            break
        np.divide(product, length, out=basis[size])
    return np.copysign(1, vectors[0, -1]) * vectors[:, -1] @ known, converged


def _unit(vector: F64) -> F64:
    return vector / np.linalg.norm(vector)
