"""Calls to a running service."""

import asyncio
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal

import aiohttp
import msgspec
from yarl import URL

from sketchstream.client.bodies import BODY_BYTES, send_bodies
from sketchstream.client.transport import Call
from sketchstream.config import Config
from sketchstream.config.streams import StreamConfig
from sketchstream.errors import (
    AccessError,
    NotFoundError,
    SketchstreamError,
    UnavailableError,
    UsageError,
)
from sketchstream.inputs.files import FileReader
from sketchstream.streams.sizes import cut_by_bytes
from sketchstream.web.events import Receipt, check_stream
from sketchstream.web.responses import Problem
from sketchstream.web.status import ClusterStatus

_ERRORS = {
    400: UsageError,
    401: AccessError,
    403: AccessError,
    404: NotFoundError,
    413: UsageError,
    **dict.fromkeys((502, 503, 504), UnavailableError),
}
_DEFAULT_RETRY_S = 1.0


class HttpTransport:
    """A service's HTTP API. It waits out a 503 for as long as `Retry-After` and the timeout say."""

    def __init__(
        self, url: str, token: str | None, timeout_s: float, config: Callable[[], Config]
    ) -> None:
        if not re.match(r"https?://[^/\s]", url):
            raise UsageError(f"give the service's URL, as http://127.0.0.1:6066, not {url!r}")
        if token is not None and not re.fullmatch(r"[!-~]+", token):
            raise UsageError("a token is printable ASCII with no spaces, and not empty")
        self._url = URL(url.rstrip("/"))
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._timeout_s = timeout_s
        self._config = config
        self._session: aiohttp.ClientSession | None = None

    async def open(self) -> None:
        self._connected()

    async def call(self, call: Call) -> bytes:
        deadline = time.monotonic() + self._timeout_s
        while True:
            response, body = await self._request(call)
            if response.status == 200:
                return body
            wait_s = _retry_after_s(response)
            if response.status != 503 or time.monotonic() + wait_s > deadline:
                raise _error_of(response, body)
            await asyncio.sleep(wait_s)

    async def send_file(self, stream: str, path: Path) -> Receipt:
        """A small file goes as it is. A larger one is read here, and goes in parts."""
        if body := await asyncio.to_thread(_whole_if_small, path):
            return await send_bodies(self, stream, iter([body]))
        status = msgspec.json.decode(
            await self.call(Call("GET", "/api/status")), type=ClusterStatus
        )
        check_stream(status.streams, stream)
        reader = FileReader(self._config_with(stream, status.streams[stream].kind), stream)
        return await send_bodies(self, stream, _in_parts(reader, path))

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    def _connected(self) -> aiohttp.ClientSession:
        timeout = aiohttp.ClientTimeout(total=self._timeout_s)
        self._session = self._session or aiohttp.ClientSession(
            headers=self._headers, timeout=timeout
        )
        return self._session

    async def _request(self, call: Call) -> tuple[aiohttp.ClientResponse, bytes]:
        path, query = call.target()
        url = URL(f"{self._url}{path}", encoded=True).with_query(query)
        try:
            request = self._connected().request(
                call.method, url, data=call.body, allow_redirects=False
            )
            async with request as response:
                return response, await response.read()
        except (aiohttp.ClientError, TimeoutError) as error:
            cause = str(error) or f"no answer in {self._timeout_s:g} s"
            raise UnavailableError(f"cannot reach {self._url.with_user(None)}: {cause}") from None

    def _config_with(self, stream: str, kind: Literal["events", "flows", "pages"]) -> Config:
        config = self._config()
        streams = {stream: StreamConfig(kind=kind)} | config.streams
        return msgspec.structs.replace(config, streams=streams)


def _whole_if_small(path: Path) -> bytes | None:
    # A page's file name is its URL, which the body alone would not carry.
    is_page = path.suffix.lower() in (".html", ".htm", ".txt", ".md")
    if is_page or not path.is_file() or path.stat().st_size > BODY_BYTES:
        return None
    return path.read_bytes()


def _in_parts(reader: FileReader, path: Path) -> Iterator[bytes]:
    try:
        for chunk in reader.read(str(path)):
            values = chunk.record_values()
            # Any other record begins with its own header, which must come first in its body.
            if all(value.startswith(b"{") for value in values):
                yield from map(b"\n".join, cut_by_bytes(values, len, BODY_BYTES))
            else:
                yield from values
    except SketchstreamError as error:
        raise UsageError(str(error)) from None


def _retry_after_s(response: aiohttp.ClientResponse) -> float:
    seconds = response.headers.get("Retry-After", "")
    return max(0.1, float(seconds)) if seconds.isdecimal() else _DEFAULT_RETRY_S


def _error_of(response: aiohttp.ClientResponse, body: bytes) -> SketchstreamError:
    try:
        message = msgspec.json.decode(body, type=Problem).error
    except msgspec.DecodeError:
        message = f"{response.url.origin()} answers {response.status}, and not as sketchstream does"
    return _ERRORS.get(response.status, SketchstreamError)(message)
