"""A spider's connection to the service."""

import asyncio
import itertools
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from scrapy import Request, signals
from scrapy.crawler import Crawler
from scrapy.exceptions import IgnoreRequest

from sketchstream.aio import AsyncApp, connect
from sketchstream.errors import SketchstreamError, UnavailableError, UsageError
from sketchstream.inputs.pages.outcomes import NO_RESPONSE

log = logging.getLogger(__name__)

T = TypeVar("T")

#: The key in `Request.meta` that says its outcome has been sent.
_SENT = "_sketchstream_sent"
#: Long enough for the service to be restarted.
_PATIENCE_S = 60.0
_RETRY_S = 1.0
_FORBIDDEN = 403
_TOO_LARGE = 413


class SpiderService:
    """The service, for one component of a crawler. If it cannot be used, the spider is closed."""

    def __init__(self, crawler: Crawler) -> None:
        settings = crawler.settings
        self._crawler = crawler
        self._app = connect(settings["SKETCHSTREAM_URL"], settings["SKETCHSTREAM_TOKEN"])
        self._stream = settings["SKETCHSTREAM_STREAM"]
        self._closing: asyncio.Task[None] | None = None
        crawler.signals.connect(self._close, signals.spider_closed)

    async def call(self, method: Callable[[AsyncApp], Awaitable[T]]) -> T | None:
        """None once the spider is being closed. Raises `UsageError` for a call that is refused."""
        deadline = time.monotonic() + _PATIENCE_S
        while not self._closing:
            try:
                return await method(self._app)
            except UsageError:
                raise
            except SketchstreamError as error:
                if isinstance(error, UnavailableError) and time.monotonic() < deadline:
                    await asyncio.sleep(_RETRY_S)
                else:
                    self.give_up(error)
        return None

    def forget(self, request: Request) -> None:
        """The request is to be made anew."""
        request.meta.pop(_SENT, None)

    async def send(self, request: Request, fetch: dict[str, Any]) -> None:
        """What came of a request, after the redirects that led to it."""
        if request.meta.get(_SENT):
            return
        request.meta[_SENT] = True
        hops = [*request.meta.get("redirect_urls", ()), request.url]
        fetches = [
            {"url": url, "status": 302, "location": to} for url, to in itertools.pairwise(hops)
        ]
        try:
            receipt = await self.call(lambda app: app.send(self._stream, [*fetches, fetch]))
            problems = [each.reason for each in receipt.rejections] if receipt else []
        except UsageError as error:
            problems = [str(error)]
        if problems:
            log.warning("sketchstream did not take %s: %s", request.url, problems[0])
            await self._send_refusal([*fetches, {"url": request.url, "status": _TOO_LARGE}])
        self.count("sent")

    async def send_failure(self, request: Request, error: BaseException) -> None:
        """A request that Scrapy itself ruled out, as by robots.txt, is not to be tried again."""
        status = _FORBIDDEN if isinstance(error, IgnoreRequest) else NO_RESPONSE
        await self.send(request, {"url": request.url, "status": status})

    def count(self, name: str) -> None:
        assert self._crawler.stats
        self._crawler.stats.inc_value(f"sketchstream/{name}")

    def give_up(self, error: SketchstreamError) -> None:
        assert self._crawler.engine
        if not self._closing:
            log.error("The spider stops, since sketchstream cannot be used: %s", error)
            closing = self._crawler.engine.close_spider_async(reason="sketchstream_error")
            self._closing = asyncio.ensure_future(closing)

    async def _send_refusal(self, fetches: list[dict[str, Any]]) -> None:
        """So that the URL leaves the frontier all the same."""
        try:
            await self.call(lambda app: app.send(self._stream, fetches))
        except UsageError as error:
            self.give_up(error)

    async def _close(self) -> None:
        await self._app.close()
