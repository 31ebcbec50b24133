"""From pieces of a graph, cut anywhere, to blocks.

1. `split` sends each name, and the links from it, to its owner, which calls `assemble`.
2. `ask`, `answer` and `follow` find the node that each link ends at, a redirect at a time.
3. `wire` numbers the other blocks' nodes that a block links to, and tells their owners.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchstream_core.arrays import F64, I32, I64, U8, U64, Bool
from sketchstream_core.graph.blocks.placement import Placement, largest_hosts
from sketchstream_core.graph.blocks.steps import Block
from sketchstream_core.graph.link_matrix import LinkMatrix
from sketchstream_core.graph.names import Names
from sketchstream_core.graph.standing import Standing
from sketchstream_core.text_column import TextColumn

#: In place of a node's number: its link has yet to be followed, or leads into a loop.
_UNRESOLVED = -1


class Piece(NamedTuple):
    """Some links, between places in a list of distinct names."""

    names: TextColumn
    sources: I32
    targets: I32
    #: Empty where every link weighs 1.
    weights: F64
    #: For a crawl, the pages whose links these are. They replace those in any earlier piece.
    pages: I32 = np.empty(0, np.int32)
    standings: U8 = np.empty(0, np.uint8)


class Survey(NamedTuple):
    """What must be known of all pieces before any is split."""

    size_bytes: int
    #: Names and links.
    load: int
    host_loads: Counter[bytes]
    heaviest: float


class BlockShare(NamedTuple):
    """What a block gets of one piece. The targets are named by key and owner."""

    names: TextColumn
    sources: I32
    target_keys: U64
    target_owners: I32
    weights: F64
    pages: I32
    standings: U8


class Ends(NamedTuple):
    """Where each of a block's distinct targets leads, as far as is known."""

    keys: U64
    owners: I32
    #: The node's number in its owner's block, or `_UNRESOLVED`.
    nodes: I32

    @property
    def unresolved(self) -> int:
        return int(np.count_nonzero(self.nodes == _UNRESOLVED))

    def take(self, places: I64) -> "Ends":
        return Ends(self.keys[places], self.owners[places], self.nodes[places])

    def put(self, places: I64, ends: "Ends") -> None:
        self.keys[places] = ends.keys
        self.owners[places] = ends.owners
        self.nodes[places] = ends.nodes


class Directory(NamedTuple):
    """A block's names in order of key, and where those that redirect point."""

    keys: U64
    nodes: I32
    #: Ascending.
    redirects: I32
    redirect_ends: Ends


class Nodes(NamedTuple):
    """A block's names, by number."""

    texts: TextColumn
    keys: U64
    standings: U8


class Draft(NamedTuple):
    """A block's links as they are written. Their targets are places in its `Ends`."""

    size: int
    sources: I32
    targets: I32
    weights: F64


def survey(piece: Piece) -> Survey:
    loads = 1 + np.bincount(piece.sources, minlength=piece.names.size)
    size = len(piece.names.data) + 24 * piece.names.size + 16 * len(piece.sources)
    heaviest = float(piece.weights.max()) if len(piece.weights) else 1.0
    return Survey(size, int(loads.sum()), largest_hosts(piece.names, loads), heaviest)


def split(piece: Piece, placement: Placement) -> list[BlockShare]:
    keys = piece.names.hashes()[0]
    owners = placement.owners(piece.names, keys)
    places = np.empty(len(keys), np.int32)
    shares = []
    groups = (_by_owner(each, placement.blocks) for each in (owners, owners[piece.sources]))
    for block, (names, links) in enumerate(zip(*groups, strict=True)):
        places[names] = np.arange(len(names))
        targets = piece.targets[links]
        fetched = owners[piece.pages] == block
        share = BlockShare(
            piece.names.take(names).packed(),
            places[piece.sources[links]],
            keys[targets],
            owners[targets],
            piece.weights[links] if len(piece.weights) else piece.weights,
            places[piece.pages[fetched]],
            piece.standings[fetched],
        )
        shares.append(share)
    return shares


def assemble(shares: Sequence[BlockShare]) -> tuple[Nodes, Directory, Draft, Ends]:
    """The shares are in the order of their pieces."""
    names = Names()
    numbers = [names.number(share.names) for share in shares]
    standings = np.zeros(names.count, np.uint8)
    latest = np.full(names.count, -1, np.int32)
    for index, share in enumerate(shares):
        standings[numbers[index][share.pages]] = share.standings
        latest[numbers[index][share.pages]] = index
    sources = np.concatenate([n[share.sources] for n, share in zip(numbers, shares, strict=True)])
    origins = np.repeat(np.arange(len(shares), dtype=np.int32), [len(s.sources) for s in shares])
    live = latest[sources] <= origins
    sources = sources[live]
    keys, targets = np.unique(
        np.concatenate([share.target_keys for share in shares])[live], return_inverse=True
    )
    owners = np.empty(len(keys), np.int32)
    owners[targets] = np.concatenate([share.target_owners for share in shares])[live]
    weights = np.empty(0)
    if any(len(share.weights) for share in shares):
        filled = [s.weights if len(s.weights) else np.ones(len(s.sources)) for s in shares]
        weights = np.concatenate(filled)[live]
    ends = Ends(keys, owners, np.full(len(keys), _UNRESOLVED, np.int32))
    onward = (standings == Standing.REDIRECT.value)[sources]
    redirects = np.flatnonzero(onward)[np.argsort(sources[onward])]
    order = np.argsort(names.keys).astype(np.int32)
    return (
        Nodes(names.texts.packed(), names.keys.copy(), standings),
        Directory(
            names.keys[order],
            order,
            sources[redirects],
            ends.take(targets[redirects]),
        ),
        Draft(names.count, sources[~onward], targets[~onward].astype(np.int32), weights),
        ends,
    )


def ask(ends: Ends, blocks: int) -> list[U64]:
    return [ends.keys[places] for places in _unresolved_by_owner(ends, blocks)]


def answer(directory: Directory, inbox: Sequence[U64], block: int) -> list[Ends]:
    """Each key must be one of the block's."""
    answers = []
    for keys in inbox:
        nodes = directory.nodes[np.searchsorted(directory.keys, keys)]
        ends = Ends(keys.copy(), np.full(len(keys), block, np.int32), nodes)
        onward = np.flatnonzero(np.isin(nodes, directory.redirects))
        places = np.searchsorted(directory.redirects, nodes[onward])
        ends.put(onward, directory.redirect_ends.take(places))
        answers.append(ends)
    return answers


def follow(ends: Ends, inbox: Sequence[Ends]) -> Ends:
    further = Ends(ends.keys.copy(), ends.owners.copy(), ends.nodes.copy())
    for places, answered in zip(_unresolved_by_owner(ends, len(inbox)), inbox, strict=True):
        further.put(places, answered)
    return further


def ranked(nodes: Nodes, first_inbox: Sequence[U64]) -> Bool:
    """In a crawl, the pages that are crawled or linked to, except redirects."""
    linked = np.isin(nodes.keys, np.concatenate(first_inbox))
    linked &= nodes.standings != Standing.REDIRECT.value
    result: Bool = linked | (nodes.standings == Standing.CRAWLED.value)
    return result


def onward_from(directory: Directory, keys: U64) -> tuple[U64, U64]:
    """Of some keys, those that are the block's and no redirects; and where the redirects point."""
    own = keys[np.isin(keys, directory.keys)]
    [ends] = answer(directory, [own], 0)
    return own[ends.nodes != _UNRESOLVED], ends.keys[ends.nodes == _UNRESOLVED]


def wire(
    draft: Draft, ends: Ends, block: int, blocks: int, heaviest: float, redirected: bool
) -> tuple[LinkMatrix, list[I32]]:
    """The links, and for each other block the nodes of it that follow this block's own.

    If any link was `redirected`, the repeats and self-links that this makes are left out.
    """
    columns = np.full(len(ends.nodes), _UNRESOLVED, np.int32)
    resolved = np.flatnonzero(ends.nodes != _UNRESOLVED)
    outbox = []
    width = draft.size
    for owner, places in enumerate(_by_owner(ends.owners[resolved], blocks)):
        its = resolved[places]
        if owner == block:
            columns[its] = ends.nodes[its]
            outbox.append(np.empty(0, np.int32))
            continue
        nodes, numbers = np.unique(ends.nodes[its], return_inverse=True)
        columns[its] = width + numbers
        width += len(nodes)
        outbox.append(nodes)
    sources = draft.sources
    targets = columns[draft.targets]
    if redirected:
        is_link = (targets != _UNRESOLVED) & (targets != sources)
        pairs = np.unique(sources[is_link].astype(np.int64) * width + targets[is_link])
        sources = (pairs // max(width, 1)).astype(np.int32)
        targets = (pairs % max(width, 1)).astype(np.int32)
    weights = draft.weights if len(draft.weights) else None
    if weights is None and heaviest != 1:
        weights = np.ones(len(sources))
    links = LinkMatrix.from_edges(sources, targets, weights, width)
    if weights is not None and len(links.weights):
        # Each block has scaled its weights by its own heaviest, and hubs need one scale for all.
        links.weights[:] *= weights.max() / heaviest
    return links, outbox


def finish(wired: tuple[LinkMatrix, list[I32]], inbox: Sequence[I32], block: int) -> Block:
    links, outbox = wired
    counts = np.array([len(nodes) for nodes in outbox])
    size = links.nodes - int(counts.sum())
    return Block(
        block, size, links, size + np.cumsum(counts), list(inbox), links.shares(1)[:size].copy()
    )


def _by_owner(owners: I32, blocks: int) -> list[I64]:
    # A stable sort of 16-bit numbers is a radix sort.
    order = np.argsort(owners.astype(np.uint16), kind="stable")
    return np.split(order, np.cumsum(np.bincount(owners, minlength=blocks))[:-1])


def _unresolved_by_owner(ends: Ends, blocks: int) -> list[I64]:
    unresolved = np.flatnonzero(ends.nodes == _UNRESOLVED)
    return [unresolved[places] for places in _by_owner(ends.owners[unresolved], blocks)]
