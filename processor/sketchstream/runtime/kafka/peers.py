"""Calls between workers, as `POST /internal/{call}` with the cluster's secret."""

import functools
import typing
from typing import Any

import aiohttp
import msgspec

from sketchstream.errors import NotFoundError, UnavailableError, UsageError
from sketchstream.streams.contract import Query

_TIMEOUT = aiohttp.ClientTimeout(total=30, sock_connect=2, sock_read=8)
_ERRORS = {400: UsageError, 404: NotFoundError}


class PeerQuery(msgspec.Struct, array_like=True):
    query: str
    shard: int
    request: msgspec.Raw


@functools.cache
def decoders(query: Query[Any, Any, Any]) -> tuple[Any, Any]:
    """For a query's request and for its answer."""
    hints = typing.get_type_hints(query.method)
    answer = hints.pop("return")
    return msgspec.msgpack.Decoder(list(hints.values())[-1]), msgspec.msgpack.Decoder(answer)


class Peers:
    def __init__(self, secret: str) -> None:
        self.secret = secret
        headers = {"Authorization": f"Bearer {secret}"}
        self._session = aiohttp.ClientSession(headers=headers, timeout=_TIMEOUT)

    async def call(self, url: str, call: str, body: bytes) -> bytes:
        address = f"{url.rstrip('/')}/internal/{call}"
        try:
            async with self._session.post(address, data=body, allow_redirects=False) as response:
                answer = await response.read()
        except (aiohttp.ClientError, TimeoutError) as error:
            raise UnavailableError(
                f"the worker at {url} does not answer ({type(error).__name__}); if it is "
                "running, check its web.host and kafka.advertised_url"
            ) from None
        if response.status == 200:
            return answer
        try:
            message = str(msgspec.json.decode(answer, type=dict[str, Any])["error"])
        except (msgspec.DecodeError, KeyError):
            raise UnavailableError(f"{url} answers {response.status}, as no worker does") from None
        if response.status in _ERRORS:
            raise _ERRORS[response.status](message)
        raise UnavailableError(f"the worker at {url} says: {message}")

    async def close(self) -> None:
        await self._session.close()
