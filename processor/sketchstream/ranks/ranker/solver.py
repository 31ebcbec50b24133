"""Holds the whole link graph and ranks it. It runs in a child process, or in a thread."""

import functools
import time
from collections.abc import Iterator

import msgspec
import numpy as np

from sketchstream.crawl.page_log import decode_change, digest_of
from sketchstream.crawl.urls import page_url
from sketchstream.ranks.generations import GenerationId, GenerationInfo
from sketchstream.ranks.patches import Base, plan_for, split_tolerance
from sketchstream.ranks.ranker.changes import ChangedLinks
from sketchstream.ranks.ranker.listings import contenders_of, sheets_of
from sketchstream.ranks.ranker.messages import Request, Solve, Solved, SolverSettings, Update
from sketchstream.ranks.ranker.packing import Scores, keyed_batches_of
from sketchstream.ranks.tables import keys_of
from sketchstream.streams import wall_clock
from sketchstream.streams.contract import shards_of
from sketchstream_core.arrays import I64, Bool
from sketchstream_core.graph import LinkMatrix, MarkovChain, hubs_and_authorities
from sketchstream_core.graph.growing import with_room
from sketchstream_core.graph.link_graph import NOWHERE, LinkGraph
from sketchstream_core.graph.names import Names
from sketchstream_core.graph.pushing import Solution
from sketchstream_core.graph.standing import Standing

_FEW_URLS = 100_000


class Solver:
    """The whole link graph, which answers the ranker's requests."""

    def __init__(self) -> None:
        self._urls = Names()
        self._graph = LinkGraph()
        self._digests = np.zeros(0, np.uint64)
        self._ranks = np.zeros(0)
        #: The last generation that was handed out in full, and what each shard then patches.
        self._sent: GenerationId | None = None
        self._bases: dict[int, Base] = {}
        self._keyed_batches: Iterator[tuple[int, bytes]] = iter(())

    def answer(self, message: bytes) -> bytes:
        request: Request = msgspec.msgpack.decode(message, type=Request)
        if isinstance(request, Update):
            return msgspec.msgpack.encode(self._update(request.entries))
        if isinstance(request, Solve):
            return msgspec.msgpack.encode(self._solve(request))
        return msgspec.msgpack.encode(next(self._keyed_batches, None))

    def _update(self, entries: list[bytes]) -> int:
        changes = [decode_change(entry) for entry in entries]
        links = ChangedLinks.of(changes, self._urls)
        pages = links.pages
        self._graph.replace(*links)
        digests = np.array([digest_of(change.url, change.body) for change in changes], np.uint64)
        self._digests = with_room(self._digests, self._urls.count)
        difference = np.bitwise_xor.reduce(self._digests[pages] ^ digests)
        self._digests[pages] = digests
        return int(difference)

    def _solve(self, request: Solve) -> Solved:
        self._keyed_batches = iter(())
        began = time.monotonic()
        settings = request.settings
        graph = self._graph
        links = graph.matrix()
        nodes = graph.nodes()
        chosen = nodes & self._teleport_set(settings) if settings.teleport else nodes
        if request.keep is None or request.keep != self._sent:
            self._bases = {}
        self._sent = None
        teleport = chosen if chosen.any() else nodes
        tolerance, unsent_error = split_tolerance(settings.tolerance)
        solution = self._pagerank(links, nodes, teleport, settings.damping, tolerance)
        self._ranks = solution.ranks
        hub_scores = hubs_and_authorities(links) if settings.hubs else None
        info = GenerationInfo(
            id=request.id,
            source=request.source,
            computed_ms=wall_clock.now_ms(),
            nodes=int(np.count_nonzero(nodes)),
            edges=links.edges,
            crawled=int(np.count_nonzero(graph.standings == Standing.CRAWLED.value)),
            iterations=solution.iterations,
            residual=solution.residual,
            error_bound=solution.error_bound + (unsent_error if self._bases else 0.0),
            solve_seconds=time.monotonic() - began,
        )
        scores = Scores(self._urls, nodes, graph.standings, self._ranks, hub_scores)
        self._keyed_batches = self._pack(scores, info, request)
        wasteful = graph.forgotten() > max(graph.size // 2, _FEW_URLS)
        return Solved(info, bool(info.nodes) and not chosen.any(), wasteful)

    def _pack(
        self, scores: Scores, info: GenerationInfo, request: Solve
    ) -> Iterator[tuple[int, bytes]]:
        settings = request.settings
        keys = self._urls.keys
        owners = shards_of(keys, settings.shards).astype(np.uint16)
        for shard in range(settings.shards):
            pages = np.flatnonzero(scores.ranked & (owners == shard))
            pages = pages[np.argsort(keys[pages])]
            urls_at = functools.partial(self._urls_at, pages)
            base = self._bases.pop(shard, None)
            plan = plan_for(info.id, scores.rows(pages), urls_at, base, settings.tolerance)
            if plan.base:
                self._bases[shard] = plan.base
            listings = [] if shard else sheets_of([contenders_of(scores, settings)], settings)
            for keyed_batch in keyed_batches_of(plan, listings, info, request.keep):
                yield shard, keyed_batch
        self._sent = info.id

    def _urls_at(self, pages: I64, places: I64) -> list[bytes]:
        return self._urls.texts.take(pages[places]).values()

    def _pagerank(
        self, links: LinkMatrix, nodes: Bool, teleport: Bool, damping: float, tolerance: float
    ) -> Solution:
        if not nodes.any():
            return Solution(np.zeros(links.nodes), 0, 0.0, 0.0)
        previous = with_room(self._ranks, links.nodes)[: links.nodes] * nodes
        chain = MarkovChain(links, damping, teleport)
        solution = chain.solve(tolerance, previous if previous.any() else None)
        # One plain step gives pages with the same in-links the very same rank.
        return solution._replace(ranks=chain.after(1, solution.ranks))

    def _teleport_set(self, settings: SolverSettings) -> Bool:
        urls = (page_url(url, settings.folding) for url in settings.teleport)
        named = np.isin(self._urls.keys, keys_of(urls))
        destinations = self._graph.destinations()[named]
        reached = np.zeros(self._graph.size, np.bool_)
        reached[destinations[destinations != NOWHERE]] = True
        return reached
