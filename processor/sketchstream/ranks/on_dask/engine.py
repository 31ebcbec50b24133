"""The leader's side of a generation on Dask. No link and no rank passes through it."""

import asyncio
import contextlib
import functools
import logging
import time
import uuid
from typing import Any

import msgspec

from sketchstream.errors import UnavailableError
from sketchstream.ranks.generations import GenerationId
from sketchstream.ranks.links_stage import INCARNATION
from sketchstream.ranks.on_dask.connection import Connection
from sketchstream.ranks.on_dask.courier import POLL_S, Courier, CourierReceipt, Order, post, take
from sketchstream.ranks.on_dask.generation import make_generation
from sketchstream.ranks.ranker.messages import Solve, Solved, SolverDiedError, SolverSettings
from sketchstream.streams.cluster import Cluster

log = logging.getLogger(__name__)

_ATTEMPTS = 3
#: A courier may lose its connection with an order in hand, so none is waited for without end.
_PATIENCE_S = 3600.0


class DaskEngine:
    """Has the couriers bring the links to Dask, directs the solve, and has them fetch the ranks."""

    def __init__(self, cluster: Cluster, settings: SolverSettings) -> None:
        self._cluster = cluster
        self._settings = settings
        self._connection = Connection(cluster.config.ranks)
        self._courier = Courier(cluster, self._connection)
        self._ranks: list[Any] = []

    async def solve(
        self, generation: GenerationId, keep: GenerationId | None, final: bool
    ) -> Solved:
        """Dask recomputes what a dead worker had, but for the links, which are sent again."""
        for _ in range(_ATTEMPTS - 1):
            try:
                return await self._solve(generation, keep)
            except SolverDiedError as error:
                if not self._connection.is_open:
                    raise
                log.warning("Ranking starts again: %s", error)
        return await self._solve(generation, keep)

    async def deliver(self) -> None:
        orders = [Order(ranks=ranks) for ranks in self._ranks]
        self._ranks = []
        await self._carry_out(orders)

    async def close(self) -> None:
        self._ranks = []
        self._courier.keep_only([])
        await self._connection.close()

    async def _solve(self, generation: GenerationId, keep: GenerationId | None) -> Solved:
        order = Order(keep=msgspec.msgpack.encode(keep))
        receipts = await self._carry_out([order] * self._cluster.shards)
        source = self._settings.source([receipt["digest"] for receipt in receipts])
        work = functools.partial(
            make_generation,
            request=Solve(generation, keep, source, self._settings),
            links=[chunk for receipt in receipts for chunk in receipt["links"]],
            rows=[receipt["rows"] for receipt in receipts],
            blocks=self._cluster.config.ranks.blocks,
        )
        solved, self._ranks = await self._connection.call(work)
        return solved

    async def _carry_out(self, orders: list[Order]) -> list[CourierReceipt]:
        if len(self._cluster.owned()) == self._cluster.shards:
            return [await self._courier.carry_out(*each) for each in enumerate(orders)]
        self._courier.keep_only([])
        addresses = await self._cluster.query_all(INCARNATION, None)
        replies = [uuid.uuid4().hex for _ in orders]
        try:
            for address, letter in zip(addresses, zip(replies, orders, strict=True), strict=True):
                await self._connection.call(functools.partial(post, address=address, letter=letter))
            return await self._receipts(addresses, replies)
        except UnavailableError:
            # A letter that stayed would keep its data in the workers' memory.
            with contextlib.suppress(SolverDiedError):
                await self._connection.call(functools.partial(take, addresses=addresses + replies))
            raise

    async def _receipts(self, addresses: list[str], replies: list[str]) -> list[CourierReceipt]:
        receipts: dict[str, CourierReceipt] = {}
        deadline = time.monotonic() + _PATIENCE_S
        while len(receipts) < len(replies):
            await asyncio.sleep(POLL_S)
            receipts |= await self._connection.call(functools.partial(take, addresses=replies))
            if await self._cluster.query_all(INCARNATION, None) != addresses:
                raise UnavailableError("a shard has moved")
            if time.monotonic() > deadline:
                raise UnavailableError("a worker does not answer by way of Dask's scheduler")
        for receipt in receipts.values():
            if "error" in receipt:
                raise SolverDiedError(receipt["error"])
        return [receipts[reply] for reply in replies]
