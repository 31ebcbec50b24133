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
    """The handler's annotations and docstring describe the route.

    It takes `cluster`; then `query`, a Struct of the query and path parameters, in which a list
    is a repeated parameter; and on POST, `body: bytes`. It returns a Struct or a `Download`.
    `UsageError` answers 400, `NotFoundError` 404 and `UnavailableError` 503.
    """

    method: Literal["GET", "POST"]
    path: str
    handler: Callable[..., Awaitable[Any]]
