"""A graph whose blocks are on Dask's workers. This process sees only sums over them."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from sketchstream.ranks.on_dask.tasks import Column, Tasks
from sketchstream_core.arrays import F64, U64, Bool
from sketchstream_core.graph.blocks import building, steps
from sketchstream_core.graph.blocks.building import Nodes, Survey
from sketchstream_core.graph.blocks.placement import Placement
from sketchstream_core.graph.link_graph import MAX_REDIRECTS

#: While a block is built it takes several times its size, beside the others on its worker.
_BLOCKS_A_WORKERS_MEMORY = 12
_MOST_BLOCKS = 2**16


@dataclass(frozen=True)
class BlockGraph:
    """Each column has a future for each block. So has a vector."""

    tasks: Tasks
    placement: Placement
    blocks: Column
    nodes: Column
    directories: Column
    #: Which of the names are nodes of the graph.
    ranked: Column
    edges: int

    @staticmethod
    def build(tasks: Tasks, pieces: Column, blocks: int | None, is_crawl: bool) -> "BlockGraph":
        """It empties `pieces`, so that Dask may free them."""
        surveys: list[Survey] = tasks.values(building.survey, pieces)
        count = blocks or _enough_blocks(tasks, sum(each.size_bytes for each in surveys))
        host_loads: Counter[bytes] = Counter()
        for each in surveys:
            host_loads.update(each.host_loads)
        placement = Placement.of(count, sum(each.load for each in surveys), host_loads)
        shares = tasks.inboxes(tasks.each(building.split, pieces, placement=placement), count)
        pieces.clear()
        assembled = tasks.each(building.assemble, shares)
        nodes, directories, drafts, ends = (tasks.field(assembled, at) for at in range(4))
        del shares, assembled
        numbers = range(count)
        for hops in range(MAX_REDIRECTS + 1):
            asked = tasks.inboxes(tasks.each(building.ask, ends, blocks=count), count)
            if not hops:
                ranked = (
                    tasks.each(building.ranked, nodes, asked)
                    if is_crawl
                    else tasks.each(_all_ranked, nodes)
                )
            answers = tasks.inboxes(tasks.each(building.answer, directories, asked, numbers), count)
            ends = tasks.each(building.follow, ends, answers)
            del asked, answers
            if not (is_crawl and any(tasks.values(_unresolved, ends))):
                break
        heaviest = max(each.heaviest for each in surveys) or 1.0
        wired = tasks.each(
            building.wire,
            drafts,
            ends,
            numbers,
            blocks=count,
            heaviest=heaviest,
            redirected=hops > 0,
        )
        built = tasks.each(building.finish, wired, tasks.inboxes(wired, count, field=1), numbers)
        del drafts, ends, wired
        edges = sum(tasks.values(_edges, built))
        return BlockGraph(tasks, placement, built, nodes, directories, ranked, edges)

    def inboxes(self, results: Column, field: int | None = None) -> Column:
        return self.tasks.inboxes(results, self.placement.blocks, field)

    def spread(self, values: Column) -> Column:
        """Aᵀv."""
        outboxes = self.tasks.each(steps.spread, self.blocks, values)
        return self.tasks.each(steps.received, self.blocks, self.inboxes(outboxes))

    def gather(self, values: Column) -> Column:
        """Av."""
        outboxes = self.tasks.each(steps.offer, self.blocks, values)
        return self.tasks.each(steps.gathered, self.blocks, self.inboxes(outboxes))

    def total(self, values: Column) -> float:
        return math.fsum(self.tasks.values(_total, values))

    def scaled(self, values: Column, factor: float) -> Column:
        return self.tasks.each(_scaled, values, factor=factor)

    def reached_from(self, keys: U64) -> tuple[Column, U64]:
        """Which nodes these names are, or redirect to; and their keys."""
        reached = [keys[:0]]
        for _ in range(MAX_REDIRECTS + 1):
            found = self.tasks.values(building.onward_from, self.directories, keys=keys)
            reached += [own for own, _ in found]
            keys = np.concatenate([onward for _, onward in found])
            if not len(keys):
                break
        keys = np.concatenate(reached)
        return self.tasks.each(_named, self.nodes, self.ranked, keys=keys), keys


def _enough_blocks(tasks: Tasks, size: int) -> int:
    """As few as fit, since the entries of an exchange are their number squared."""
    needed = _BLOCKS_A_WORKERS_MEMORY * size / (tasks.memory_bytes or math.inf)
    return min(tasks.threads * max(math.ceil(needed / tasks.threads), 1), _MOST_BLOCKS)


def _unresolved(ends: building.Ends) -> int:
    return ends.unresolved


def _edges(block: steps.Block) -> int:
    return block.links.edges


def _all_ranked(nodes: Nodes) -> Bool:
    return np.ones(len(nodes.keys), np.bool_)


def _named(nodes: Nodes, ranked: Bool, keys: U64) -> Bool:
    return ranked & np.isin(nodes.keys, keys)


def _total(values: F64) -> float:
    return float(values.sum())


def _scaled(values: F64, factor: float) -> F64:
    return values * factor
