"""The OpenAPI 3.1 description, written from the handlers' annotations and docstrings."""

import inspect
import typing
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import msgspec

from sketchstream.config.section import Duration
from sketchstream.streams.route import Download, Route
from sketchstream.web.access import SESSION_COOKIE, UNGUARDED
from sketchstream.web.endpoint import STALE
from sketchstream.web.responses import Problem

Json = dict[str, Any]

_FAILURES = {
    "400": "A parameter or the body is wrong.",
    "401": "The token is missing or wrong.",
    "404": "What the request names is not held.",
    "503": "Part of the state cannot answer now. Ask again after `Retry-After` seconds.",
}
_STALE = {
    "name": STALE,
    "in": "query",
    "required": False,
    "description": "Answer from a standby while an owner is missing. The answer gains `stale`, "
    "and `as_of` if that is true.",
    "schema": {"type": "string", "enum": ["ok"]},
}
#: The routes that work on the connection itself: method, path, summary, and the answer's type.
_PLAIN_ROUTES = (
    ("get", "/api/live", "The cluster's status, as server-sent events.", "text/event-stream"),
    ("post", "/api/session", "Trade the token for a browser's session cookie.", None),
    ("delete", "/api/session", "Drop the session cookie.", None),
    ("get", "/healthz", "The process is alive.", "application/json"),
    ("get", "/readyz", "This worker's state is recovered and serving.", "application/json"),
    ("get", "/metrics", "This worker's figures, for Prometheus.", "text/plain"),
    ("get", "/openapi.json", "This description.", "application/json"),
)


def describe(routes: Sequence[Route], token_required: bool) -> Json:
    hints = [typing.get_type_hints(route.handler) for route in routes]
    types = [Problem, *(hint["return"] for hint in hints if hint["return"] is not Download)]
    references, schemas = _schemas(types)
    schema_of = dict(zip(types, references, strict=True))
    paths: dict[str, Json] = {}
    for route, hint in zip(routes, hints, strict=True):
        operation = _operation(route, hint, schema_of.get(hint["return"]))
        paths.setdefault(route.path, {})[route.method.lower()] = operation
    for method, path, summary, content_type in _PLAIN_ROUTES:
        paths.setdefault(path, {})[method] = _plain_operation(path, summary, content_type)
    return {
        "openapi": "3.1.0",
        "info": {"title": "sketchstream", "version": version("sketchstream")},
        "security": [{"token": []}, {"session": []}] if token_required else [],
        "paths": paths,
        "components": {
            "schemas": schemas,
            "responses": {
                status: {"description": meaning, "content": _json(schema_of[Problem])}
                for status, meaning in _FAILURES.items()
            },
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer"},
                "session": {"type": "apiKey", "in": "cookie", "name": SESSION_COOKIE},
            },
        },
    }


def _operation(route: Route, hints: Json, answer: Json | None) -> Json:
    summary, _, description = (inspect.getdoc(route.handler) or "").partition("\n\n")
    content = _json(answer) if answer else {"application/octet-stream": {}}
    failures = {status: {"$ref": f"#/components/responses/{status}"} for status in _FAILURES}
    operation: Json = {
        "operationId": "_".join([route.method.lower(), *_words(route.path)]),
        "summary": " ".join(summary.split()),
        "description": description,
        "parameters": _parameters(route.path, hints["query"]) if "query" in hints else [],
        "responses": {"200": {"description": "The answer.", "content": content}, **failures},
    }
    if route.is_query:
        operation["parameters"].append(_STALE)
    if "body" in hints:
        bodies: Json = {"application/json": {}, "application/octet-stream": {}}
        operation["requestBody"] = {"required": True, "content": bodies}
    return operation


def _plain_operation(path: str, summary: str, content_type: str | None) -> Json:
    responses: Json = {"204": {"description": "Done."}}
    if content_type:
        responses = {"200": {"description": "The answer.", "content": {content_type: {}}}}
    if path == "/readyz":
        responses["503"] = {"$ref": "#/components/responses/503"}
    operation: Json = {"summary": summary, "responses": responses}
    return operation | {"security": []} if path in UNGUARDED else operation


def _parameters(path: str, query: type[msgspec.Struct]) -> list[Json]:
    (reference,), schemas = _schemas([query])
    struct = schemas[reference["$ref"].rpartition("/")[2]]
    parameters = []
    for name, schema in struct["properties"].items():
        schema = _never_null(schema)
        parameter = {
            "name": name,
            "in": "path" if f"{{{name}}}" in path else "query",
            "required": name in struct.get("required", ()),
            "description": schema.pop("description", ""),
            "schema": schema,
        }
        parameters.append(parameter)
    return parameters


def _never_null(schema: Json) -> Json:
    """A query string cannot say null: the parameter is left out."""
    schema = {key: value for key, value in schema.items() if value is not None}
    choices = [choice for choice in schema.pop("anyOf", []) if choice != {"type": "null"}]
    if len(choices) > 1:
        return schema | {"anyOf": choices}
    return schema | choices[0] if choices else schema


def _schemas(types: Sequence[Any]) -> tuple[tuple[Json, ...], Json]:
    template = "#/components/schemas/{name}"
    return msgspec.json.schema_components(types, ref_template=template, schema_hook=_duration)


def _duration(kind: type) -> Json:
    if kind is not Duration:
        raise NotImplementedError(f"{kind} has no schema")
    return {"type": "string", "examples": ["5m", "24h", "30d"]}


def _json(schema: Json) -> Json:
    return {"application/json": {"schema": schema}}


def _words(path: str) -> list[str]:
    return [part.strip("{}") for part in path.removeprefix("/api/").split("/")]
