"""One block's part in a product with the link matrix, and in a round of pushing.

Rounds are the pushing of `pushing.py`, but what leaves a block, by a link or by teleporting,
arrives in the next round. The residuals are then Gx − x again, so the same error bound holds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchstream_core.arrays import F64, I32, I64
from sketchstream_core.graph.link_matrix import LinkMatrix
from sketchstream_core.graph.pushing import NODE_COST, sweep

#: Lower than in one process, since a round costs more than the nodes that it skips.
_THRESHOLD = 0.3
_MOST_SWEEPS = 8


class Block(NamedTuple):
    """Some nodes and their links. After its own nodes come the others' that it links to."""

    number: int
    size: int
    links: LinkMatrix
    #: For each block, where its nodes end among those others.
    ends: I64
    #: For each block, this block's nodes that it links to, in its order.
    linked: list[I32]
    #: One over the weight of each node's links.
    shares: F64


class Balance(NamedTuple):
    """A block's sums in a round. The first two are from before it pushed."""

    residual: float
    mass: float
    teleported: float


class Pushed(NamedTuple):
    """A block after a round."""

    estimate: F64
    #: Its residuals. The entry for itself has those that stay.
    outbox: list[F64]
    balance: Balance


def spread(block: Block, values: F64) -> list[F64]:
    """The outbox whose `received` is Aᵀv."""
    return _outbox(block, block.links.spread(_widened(block, values)))


def received(block: Block, inbox: Sequence[F64]) -> F64:
    """Added in the order of the blocks, so that nodes with the same in-links get the same sum."""
    sums = np.zeros(block.size)
    for sender, values in enumerate(inbox):
        sums[slice(None) if sender == block.number else block.linked[sender]] += values
    return sums


def offer(block: Block, values: F64) -> list[F64]:
    """The outbox whose `gathered` is Av."""
    return [values if at == block.number else values[its] for at, its in enumerate(block.linked)]


def gathered(block: Block, inbox: Sequence[F64]) -> F64:
    others = [values for sender, values in enumerate(inbox) if sender != block.number]
    return block.links.gather(np.concatenate([inbox[block.number], *others]))[: block.size].copy()


def start(block: Block, estimate: F64, damping: float) -> Pushed:
    """Its teleported sum is what the links do not carry of the estimate."""
    sums = block.links.spread(_widened(block, damping * estimate * block.shares))
    mass = float(estimate.sum())
    balance = Balance(np.inf, mass, mass - float(sums.sum()))
    sums[: block.size] -= estimate
    return Pushed(estimate, _outbox(block, sums), balance)


def push(
    block: Block,
    last: Pushed,
    inbox: Sequence[F64],
    teleport: F64,
    teleported: float,
    damping: float,
    every_node: bool,
) -> Pushed:
    """Pushing `every_node` is sure to shorten the residuals by a factor of the damping."""
    estimate = last.estimate.copy()
    residuals = _widened(block, received(block, inbox) + teleported * teleport)
    own = residuals[: block.size]
    length = first_length = float(np.abs(own).sum())
    mass = float(estimate.sum())
    cost = len(block.links.targets) + NODE_COST * block.size
    shares = damping * block.shares
    later = np.zeros(block.size)
    teleported = 0.0
    for sweeps in range(_MOST_SWEEPS if length else 0):
        least = 0.0 if every_node and not sweeps else _THRESHOLD * length / cost
        teleported += sweep(block.links, shares, damping, later, least, estimate, residuals)
        length = float(np.abs(own).sum())
        # From here on, the other blocks will bring more than is left.
        if length <= np.abs(residuals[block.size :]).sum() + abs(teleported):
            break
    return Pushed(estimate, _outbox(block, residuals), Balance(first_length, mass, teleported))


def settled(
    block: Block, last: Pushed, inbox: Sequence[F64], teleport: F64, teleported: float
) -> F64:
    """The estimate one step on, as x + r. It has yet to be scaled to sum to 1."""
    return np.maximum(last.estimate + received(block, inbox) + teleported * teleport, 0)


def _widened(block: Block, values: F64) -> F64:
    return np.append(values, np.zeros(block.links.nodes - block.size))


def _outbox(block: Block, sums: F64) -> list[F64]:
    outbox = np.split(sums[block.size :], block.ends[:-1] - block.size)
    outbox[block.number] = sums[: block.size]
    return outbox
