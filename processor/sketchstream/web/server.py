"""The HTTP server: the API, the dashboard and the probes, over any `Cluster`."""

import asyncio
import errno
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError

from sketchstream.errors import SketchstreamError, UnavailableError
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.contract import MAX_VALUE_BYTES
from sketchstream.streams.route import Route
from sketchstream.web import events
from sketchstream.web.access import Access, add_security_headers, bearer, check_exposure
from sketchstream.web.endpoint import Endpoint, read_body
from sketchstream.web.monitor import StatusMonitor
from sketchstream.web.openapi import describe
from sketchstream.web.prometheus import Metrics
from sketchstream.web.responses import failures_as_json, json_response, problem

log = logging.getLogger(__name__)

STATIC = Path(__file__).with_name("static")
_MAX_PEER_BODY_BYTES = 8 * MAX_VALUE_BYTES
_SHUTDOWN_SECONDS = 1.0


@asynccontextmanager
async def serve(cluster: Cluster) -> AsyncIterator[str]:
    """Listen on `web.host` and `port`, where 0 picks a free one, and yield the server's URL."""
    host = cluster.config.web.host
    port = cluster.config.port
    check_exposure(cluster.config.web)
    app = make_app(cluster)
    log.addFilter(_is_the_servers_fault)
    # No access log: a query string holds users' keys and URLs.
    runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=_SHUTDOWN_SECONDS)
    await runner.setup()
    try:
        await _listen(runner, host, port)
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()


def _is_the_servers_fault(record: logging.LogRecord) -> bool:
    """aiohttp logs a traceback for each malformed request, quoting it, credentials and all."""
    error = record.exc_info and record.exc_info[1]
    return not isinstance(error, HttpProcessingError | web.RequestPayloadError)


async def _listen(runner: web.AppRunner, host: str, port: int) -> None:
    try:
        await web.TCPSite(runner, host, port).start()
    except OSError as error:
        in_use = error.errno == errno.EADDRINUSE
        cause = "it is in use; choose another with --port" if in_use else error.strerror
        raise SketchstreamError(f"cannot listen on {host} port {port}: {cause}") from None


def make_app(cluster: Cluster) -> web.Application:
    config = cluster.config.web
    metrics = Metrics(cluster)
    monitor = StatusMonitor(cluster)
    routes = [*cluster.topology.routes, *events.ROUTES, *monitor.routes]
    access = Access(config, sending={route.path for route in routes if not route.is_query})
    process = _Process(cluster, routes)
    app = web.Application(
        middlewares=[metrics.measure, failures_as_json, access.guard],
        client_max_size=int(config.max_body),
    )
    app.add_routes(web.route(r.method, r.path, Endpoint(r, cluster).handle) for r in routes)
    app.add_routes(
        [
            web.get("/", _dashboard),
            web.static("/static", STATIC),
            web.get("/api/live", monitor.live, allow_head=False),
            web.post("/api/session", access.sign_in),
            web.delete("/api/session", access.sign_out),
            web.get("/healthz", process.alive),
            web.get("/readyz", process.ready),
            web.get("/metrics", metrics.scrape),
            web.get("/openapi.json", process.description),
            web.post("/internal/{call}", process.answer_peer),
        ]
    )

    async def watch(app: web.Application) -> AsyncIterator[None]:
        tasks = [asyncio.create_task(monitor.run()), asyncio.create_task(metrics.watch_loop())]
        yield
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)

    app.cleanup_ctx.append(watch)
    app.on_shutdown.append(monitor.hang_up)
    app.on_response_prepare.append(add_security_headers)
    return app


async def _dashboard(request: web.Request) -> web.FileResponse:
    return web.FileResponse(STATIC / "index.html")


class _Process:
    """The routes that speak for this process, not for the cluster."""

    def __init__(self, cluster: Cluster, routes: list[Route]) -> None:
        self._cluster = cluster
        self._routes = routes

    async def alive(self, request: web.Request) -> web.Response:
        return json_response({"alive": True})

    async def ready(self, request: web.Request) -> web.Response:
        if not self._cluster.status().ready:
            raise UnavailableError("this worker's state is not yet recovered and serving")
        return json_response({"ready": True})

    async def description(self, request: web.Request) -> web.Response:
        return json_response(describe(self._routes, bool(self._cluster.config.web.tokens)))

    async def answer_peer(self, request: web.Request) -> web.Response:
        refusal = problem(403, "only the cluster's own workers may call this")
        if not (secret := bearer(request)):
            return refusal
        body = await read_body(request.clone(client_max_size=_MAX_PEER_BODY_BYTES))
        try:
            answer = await self._cluster.answer_peer(request.match_info["call"], secret, body)
        except PermissionError:
            return refusal
        return web.Response(body=answer, content_type="application/octet-stream")
