"""Sends every fetch to the service, and drops the items of pages that it says to drop."""

import contextlib
from collections.abc import AsyncIterator
from typing import Any, Self

from scrapy import Request
from scrapy.crawler import Crawler
from scrapy.http import HtmlResponse, Response, TextResponse

from sketchstream.errors import UsageError
from sketchstream.inputs.pages.outcomes import media_type_of
from sketchstream.scrapy.service import SpiderService

#: The key in `Response.meta` of the page's `CheckResult`.
CHECK = "sketchstream"
_FIELD_BY_TYPE = {"text/plain": "text", "text/markdown": "markdown"}


class PageSender:
    """The downloader middleware that checks each page, and then sends it."""

    def __init__(self, crawler: Crawler) -> None:
        self._service = SpiderService(crawler)
        self._checks = crawler.settings.getbool("SKETCHSTREAM_DROP_DUPLICATES")

    @classmethod
    def from_crawler(cls, crawler: Crawler) -> Self:
        return cls(crawler)

    def process_request(self, request: Request) -> None:
        # A spider may hand one request's meta on to the next.
        request.meta.pop(CHECK, None)
        self._service.forget(request)

    async def process_response(self, request: Request, response: Response) -> Response:
        if _is_page_request(request):
            fetch = _fetch_of(request, response)
            if self._checks and fetch.keys() & {"html", "text", "markdown"}:
                # A page that cannot be checked is kept.
                with contextlib.suppress(UsageError):
                    request.meta[CHECK] = await self._service.call(lambda app: app.check(fetch))
            await self._service.send(request, fetch)
        return response

    async def process_exception(self, request: Request, exception: Exception) -> None:
        if _is_page_request(request):
            await self._service.send_failure(request, exception)


class DuplicateFilter:
    """The spider middleware that drops a dropped page's items. Its requests go on."""

    def __init__(self, crawler: Crawler) -> None:
        self._crawler = crawler

    @classmethod
    def from_crawler(cls, crawler: Crawler) -> Self:
        return cls(crawler)

    async def process_spider_output(
        self, response: Response, result: AsyncIterator[Any]
    ) -> AsyncIterator[Any]:
        assert self._crawler.stats
        check = response.meta.get(CHECK)
        async for each in result:
            if check is None or check.canonical is None or isinstance(each, Request):
                yield each
            else:
                self._crawler.stats.inc_value("sketchstream/dropped")


def _is_page_request(request: Request) -> bool:
    return request.method == "GET" and not request.url.endswith("/robots.txt")


def _fetch_of(request: Request, response: Response) -> dict[str, Any]:
    def header(name: str) -> str | None:
        return b", ".join(response.headers.getlist(name)).decode("latin-1") or None

    media_type = media_type_of(header("Content-Type"))
    fetch = {
        "url": request.url,
        "status": response.status,
        "location": header("Location"),
        "robots": header("X-Robots-Tag"),
    }
    field = "html" if isinstance(response, HtmlResponse) else _FIELD_BY_TYPE.get(media_type or "")
    if not (field and isinstance(response, TextResponse)):
        return fetch | {"content_type": media_type or "application/octet-stream"}
    return fetch | {field: response.text} if response.status < 300 else fetch
