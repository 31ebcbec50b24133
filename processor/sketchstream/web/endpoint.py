"""Serve a `Route`: check a request against the handler's annotations, and encode the answer."""

import difflib
import typing
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

import msgspec
import msgspec.inspect
from aiohttp import web

from sketchstream.config.section import Duration
from sketchstream.errors import UsageError
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.route import Download, Route
from sketchstream.streams.staleness import Staleness, tolerating_staleness
from sketchstream.web.responses import download_response, json_response

#: jQuery and others add this to get past caches.
_CACHE_BUSTER = "_"
STALE = "stale"


class Endpoint:
    """A route, bound to the cluster that answers it."""

    def __init__(self, route: Route, cluster: Cluster) -> None:
        self._handler = route.handler
        self._cluster = cluster
        self._is_query = route.is_query
        self._hints = typing.get_type_hints(route.handler)
        self._parameters = Parameters(self._hints.get("query"))

    async def handle(self, request: web.Request) -> web.Response:
        body = await read_body(request) if "body" in self._hints else b""
        parameters = [*request.query.items(), *request.match_info.items()]
        if not (self._is_query and request.query.get(STALE)):
            return _response(await self.call(parameters, body))
        if request.query[STALE] != "ok":
            raise UsageError(f"the parameter {STALE!r} can only be ok")
        with tolerating_staleness() as staleness:
            answer = await self.call([pair for pair in parameters if pair[0] != STALE], body)
        return _labelled(_response(answer), staleness)

    async def call(self, parameters: Iterable[tuple[str, str]], body: bytes) -> object:
        """The handler's answer: a Struct or a `Download`."""
        query = self._parameters.parse(parameters)
        arguments: list[Any] = [self._cluster] if query is None else [self._cluster, query]
        if "body" in self._hints:
            return await self._handler(*arguments, body=body)
        return await self._handler(*arguments)


def _response(answer: object) -> web.Response:
    return download_response(answer) if isinstance(answer, Download) else json_response(answer)


def _labelled(response: web.Response, staleness: Staleness) -> web.Response:
    """With `stale` and `as_of`: as fields of JSON, and as a header of anything else."""
    label: dict[str, object] = {"stale": staleness.as_of_ms is not None}
    if staleness.as_of_ms is not None:
        as_of = datetime.fromtimestamp(staleness.as_of_ms / 1000, UTC)
        label["as_of"] = as_of
        response.headers["Sketchstream-As-Of"] = as_of.isoformat()
    if response.content_type == "application/json" and isinstance(response.body, bytes):
        fields = msgspec.json.decode(response.body, type=dict[str, msgspec.Raw])
        response.body = msgspec.json.encode(fields | label) + b"\n"
    return response


async def read_body(request: web.Request) -> bytes:
    if request.content_type == "multipart/form-data":
        raise UsageError(
            "send the data itself as the body, as `curl --data-binary` does, not a form"
        )
    try:
        return await request.read()
    except (web.RequestPayloadError, ConnectionError):
        raise UsageError("the body is cut short, or is not in its Content-Encoding") from None


class Parameters:
    """Turns the pairs of a query string into a Struct. With no Struct, it accepts none."""

    def __init__(self, struct: type[msgspec.Struct] | None) -> None:
        self._struct = struct
        fields = msgspec.structs.fields(struct) if struct else ()
        self._fields = {field.encode_name: field for field in fields}
        self._repeated = {
            name
            for name, field in self._fields.items()
            if _is_list(msgspec.inspect.type_info(field.type))
        }

    def parse(self, pairs: Iterable[tuple[str, str]]) -> msgspec.Struct | None:
        """Raises `UsageError`, naming the parameter. One left blank counts as not given."""
        given: dict[str, list[str]] = {}
        for name, text in pairs:
            if name == _CACHE_BUSTER:
                continue
            if name not in self._fields:
                raise UsageError(f"unknown parameter {name!r}; {self._advice(name)}")
            if text:
                given.setdefault(name, []).append(text)
        for name, field in self._fields.items():
            if field.required and name not in given:
                raise UsageError(f"the parameter {name!r} is required")
        values = {self._fields[name].name: self._convert(name, given[name]) for name in given}
        try:
            return self._struct(**values) if self._struct else None
        except ValueError as error:
            raise UsageError(str(error)) from None

    def _convert(self, name: str, texts: list[str]) -> Any:
        if name not in self._repeated and len(texts) > 1:
            raise UsageError(f"the parameter {name!r} is given {len(texts)} times, and takes one")
        value = texts if name in self._repeated else texts[0]
        kind = self._fields[name].type
        try:
            converted = msgspec.convert(value, kind, strict=False, dec_hook=_duration)
        except msgspec.ValidationError as error:
            choices = _choices(msgspec.inspect.type_info(kind))
            reason = f"use one of {', '.join(choices)}" if choices else str(error)
            raise UsageError(f"the parameter {name!r} cannot be {value!r:.80}: {reason}") from None
        # Queries travel between workers as MessagePack.
        if isinstance(converted, int) and abs(converted) >= 2**62:
            raise UsageError(f"the parameter {name!r} is too large")
        return converted

    def _advice(self, name: str) -> str:
        if name in ("window", "period") and "last" in self._fields:
            return "give the range with last=, as last=1h, or with from= and to="
        if close := difflib.get_close_matches(name.lower(), self._fields, n=1):
            return f"did you mean {close[0]!r}?"
        return f"this route takes {', '.join(self._fields) or 'none'}"


def _alternatives(kind: msgspec.inspect.Type) -> list[msgspec.inspect.Type]:
    if isinstance(kind, msgspec.inspect.Metadata):
        return _alternatives(kind.type)
    if isinstance(kind, msgspec.inspect.UnionType):
        return [each for member in kind.types for each in _alternatives(member)]
    return [kind]


def _is_list(kind: msgspec.inspect.Type) -> bool:
    return any(isinstance(each, msgspec.inspect.CollectionType) for each in _alternatives(kind))


def _choices(kind: msgspec.inspect.Type) -> list[str]:
    literals = [k for k in _alternatives(kind) if isinstance(k, msgspec.inspect.LiteralType)]
    return [str(value) for literal in literals for value in literal.values]


def _duration(kind: type, text: Any) -> Duration:
    if kind is not Duration:
        raise NotImplementedError(f"no parameter can have the type {kind}")
    return Duration.parse(text)
