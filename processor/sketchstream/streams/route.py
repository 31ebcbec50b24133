"""A route as data, from which the server validates requests and writes the OpenAPI description."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

import msgspec

T = TypeVar("T")


class Items(msgspec.Struct, Generic[T]):
    """One page of a list."""

    items: list[T]
    #: The `offset` of the next page, or null on the last.
    next_offset: int | None = None


@dataclass(frozen=True)
class Download:
    """An answer that is not JSON."""

    body: bytes
    content_type: str
    filename: str | None = None


@dataclass(frozen=True)
class Route:
    """A path of the HTTP API. The handler's annotations and docstring describe it.

    It takes `cluster`; then `query`, a Struct of the query and path parameters, in which a list
    is a repeated parameter; and on POST, `body: bytes`. It returns a Struct or a `Download`.
    `UsageError` answers 400, `NotFoundError` 404 and `UnavailableError` 503.
    """

    method: Literal["GET", "POST"]
    path: str
    handler: Callable[..., Awaitable[Any]]
    #: A POST that changes nothing.
    only_reads: bool = False

    @property
    def is_query(self) -> bool:
        return self.method == "GET" or self.only_reads
