"""Watch the cluster's status, for `/api/status` and for the clients of `/api/live`."""

import asyncio
import contextlib
import logging
import time

import msgspec
from aiohttp import web

from sketchstream.errors import UnavailableError
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.route import Items, Route
from sketchstream.web.rates import RatePoint, Rates
from sketchstream.web.status import ClusterStatus, summarize

log = logging.getLogger(__name__)

WATCHED_SECONDS = 0.2
IDLE_SECONDS = 2.0
#: An event is counted as read before its shard applies it, so updates go on for a while.
SETTLE_SECONDS = 2.0


class StatusMonitor:
    """However many clients listen, the workers are asked once for each update."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._rates = Rates()
        self._listeners: set[asyncio.Queue[bytes]] = set()
        self._joined = asyncio.Event()
        self._progress: object = None
        self._changed_at = self._sent_at = 0.0

    @property
    def routes(self) -> list[Route]:
        return [Route("GET", "/api/status", self.status), Route("GET", "/api/rates", self.rates)]

    async def status(self, cluster: Cluster) -> ClusterStatus:
        """Lag, rates, rejects and assignment, over all workers.

        It answers while part of the state is unavailable, and says which part.
        """
        return summarize(cluster, await cluster.statuses(), self._rates.current)

    async def rates(self, cluster: Cluster) -> Items[RatePoint]:
        """Rates and lag over about the last ten minutes, oldest first."""
        return Items(list(self._rates.history))

    async def live(self, request: web.Request) -> web.StreamResponse:
        headers = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        response = web.StreamResponse(headers=headers)
        await response.prepare(request)
        updates: asyncio.Queue[bytes] = asyncio.Queue(maxsize=1)
        self._listeners.add(updates)
        self._joined.set()
        try:
            with contextlib.suppress(ConnectionError):
                while update := await updates.get():
                    await response.write(update)
        finally:
            self._listeners.discard(updates)
        return response

    async def hang_up(self, app: web.Application) -> None:
        self._send(b"")
        self._listeners.clear()

    async def run(self) -> None:
        while True:
            newcomer = self._joined.is_set()
            self._joined.clear()
            try:
                await self._sample(newcomer)
            except UnavailableError as error:
                log.debug("no status: %s", error)
            except Exception:
                log.exception("the cluster's status could not be read")
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(WATCHED_SECONDS if self._listeners else IDLE_SECONDS):
                    await self._joined.wait()

    async def _sample(self, newcomer: bool) -> None:
        workers = await self._cluster.statuses()
        self._rates.add(time.time(), workers)
        if not self._listeners:
            return
        status = summarize(self._cluster, workers, self._rates.current)
        now = time.monotonic()
        progress = (status.ready, [(s.events, s.rejected) for s in status.streams.values()])
        if progress != self._progress or status.internal_lag:
            self._progress = progress
            self._changed_at = now
        busy = now - self._changed_at < SETTLE_SECONDS
        if newcomer or busy or now - self._sent_at >= IDLE_SECONDS:
            self._sent_at = now
            status.recent_rejections = []
            self._send(b"data: " + msgspec.json.encode(status) + b"\n\n")

    def _send(self, update: bytes) -> None:
        """A slow client misses updates, and so holds no memory."""
        for updates in self._listeners:
            if updates.full():
                updates.get_nowait()
            updates.put_nowait(update)
