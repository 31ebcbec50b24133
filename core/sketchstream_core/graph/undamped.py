"""The stationary distribution of a chain with no damping, which may be periodic or reducible."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from sketchstream_core.arrays import F64, I64
from sketchstream_core.graph.errors import NotUniqueError
from sketchstream_core.graph.link_matrix import LinkMatrix


def stationary_without_damping(links: LinkMatrix, teleport: F64) -> F64:
    transitions = _transitions(links, teleport)
    states = _only_closed_class(transitions)
    balance = (sparse.eye_array(len(states)) - transitions[states][:, states]).T.tocsc()
    # The equations fix only ratios, so the first state is given the weight 1.
    weights = np.zeros(links.nodes + 1)
    weights[states[0]] = 1
    if len(states) > 1:
        weights[states[1:]] = linalg.spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel())
    return weights[:-1] / float(weights[:-1].sum())


def _transitions(links: LinkMatrix, teleport: F64) -> Any:
    """Dead ends teleport by way of one extra state, which keeps the matrix sparse."""
    extra = links.nodes
    sources = np.repeat(np.arange(extra), links.degrees)
    offsets = links.starts - (np.cumsum(links.degrees) - links.degrees)
    places = np.arange(len(sources)) + offsets[sources]
    chances = links.shares(1.0)[sources] * (links.weights[places] if len(links.weights) else 1)
    dead_ends = np.flatnonzero(links.degrees == 0)
    landings = np.flatnonzero(teleport)
    rows = np.concatenate([sources, dead_ends, np.full(len(landings), extra)])
    columns = np.concatenate([links.targets[places], np.full(len(dead_ends), extra), landings])
    values = np.concatenate([chances, np.ones(len(dead_ends)), teleport[landings]])
    return sparse.csr_array((values, (rows, columns)), shape=(extra + 1, extra + 1))


def _only_closed_class(transitions: Any) -> I64:
    count, classes = csgraph.connected_components(transitions, connection="strong")
    rows, columns = transitions.nonzero()
    closed = np.setdiff1d(np.arange(count), classes[rows][classes[rows] != classes[columns]])
    if len(closed) > 1:
        first, second = sorted(int(np.argmax(classes == each)) for each in closed[:2])
        raise NotUniqueError(
            f"the stationary distribution is not unique: the chain has {len(closed)} groups of "
            f"states that it never leaves, such as those of states {first} and {second}"
        )
    return np.flatnonzero(classes == closed[0])
