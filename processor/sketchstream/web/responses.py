"""How answers and failures are written to the wire."""

import logging
from urllib.parse import quote

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from sketchstream.errors import NotFoundError, UnavailableError, UsageError
from sketchstream.streams.route import Download

log = logging.getLogger(__name__)

RETRY_AFTER_SECONDS = 1


class Problem(msgspec.Struct):
    """Why a request failed."""

    error: str


def json_response(value: object, status: int = 200) -> web.Response:
    body = msgspec.json.encode(value) + b"\n"
    return web.Response(body=body, status=status, content_type="application/json")


def download_response(download: Download) -> web.Response:
    headers = {"Content-Type": download.content_type}
    if download.filename:
        name = quote(download.filename, safe="")
        headers["Content-Disposition"] = f"attachment; filename*=UTF-8''{name}"
    return web.Response(body=download.body, headers=headers)


def problem(status: int, message: str) -> web.Response:
    # Headers that are not UTF-8 arrive as lone surrogates, and a message may quote them.
    response = json_response(Problem(message.encode(errors="replace").decode()), status)
    if status == 503:
        response.headers["Retry-After"] = str(RETRY_AFTER_SECONDS)
    if status == 401:
        response.headers["WWW-Authenticate"] = 'Bearer realm="sketchstream"'
    return response


@web.middleware
async def failures_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except UsageError as error:
        return problem(400, str(error))
    except NotFoundError as error:
        return problem(404, str(error))
    except UnavailableError as error:
        return problem(503, str(error))
    except web.HTTPError as error:
        return _refusal(request, error)
    except Exception:
        log.exception("%s %s failed", request.method, request.path)
        return problem(500, "the server failed; its log has the cause")


def _refusal(request: web.Request, error: web.HTTPError) -> web.Response:
    messages = {
        404: f"there is no route {request.path}; /openapi.json lists them",
        405: f"{request.path} takes {error.headers.get('Allow')}, not {request.method}",
        413: f"the body is over {request.client_max_size:,} bytes: "
        "send it in parts, or raise web.max_body",
    }
    response = problem(error.status, messages.get(error.status, error.reason))
    if "Allow" in error.headers:
        response.headers["Allow"] = error.headers["Allow"]
    return response
