"""Who may call the server: the token, its browser session, and checks against other sites."""

import hmac
import ipaddress
import time
from collections.abc import Collection
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from sketchstream.config.web import WebConfig
from sketchstream.errors import UsageError
from sketchstream.web.responses import problem

SESSION_COOKIE = "sketchstream_session"
SESSION_SECONDS = 30 * 86_400
#: Probes tell nothing, and a peer shows the cluster's own secret.
UNGUARDED = frozenset({"/healthz", "/readyz", "/internal/{call}"})
#: The dashboard's files hold no data, and must load for it to ask for the token.
_NEEDS_NO_TOKEN = frozenset({"/", "/static"})

_SECURITY_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Server": "sketchstream",
}


def check_exposure(config: WebConfig) -> None:
    """Raises `UsageError` if the server would be open to the network by accident."""
    address = _address(config.host)
    loopback = address.is_loopback if address else config.host == "localhost"
    if not (loopback or config.tokens or config.allow_anonymous):
        raise UsageError(
            f"web.host {config.host!r} is reachable from other machines: set a token with "
            "SKETCHSTREAM_WEB_TOKEN, or set web.allow_anonymous = true to do without one"
        )


def route_pattern(request: web.Request) -> str:
    """The matched route as it was declared, or "unmatched": never text from the request."""
    resource = request.match_info.route.resource
    return (resource.canonical or "/") if resource else "unmatched"


def bearer(request: web.Request) -> str:
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    return credentials.strip() if scheme.lower() == "bearer" and credentials.isascii() else ""


async def add_security_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_SECURITY_HEADERS)
    is_file = route_pattern(request) in _NEEDS_NO_TOKEN
    response.headers["Cache-Control"] = "no-cache" if is_file else "no-store"


class Access:
    """The guard in front of every route. `sending` are the routes that `read_token` may not use."""

    def __init__(self, config: WebConfig, sending: Collection[str]) -> None:
        self._token = config.token
        self._tokens = config.tokens
        self._sending = sending
        names = ("localhost", config.host, *config.allowed_hosts)
        self._names = {_host_name(name) for name in names}

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        pattern = route_pattern(request)
        if pattern in UNGUARDED:
            return await handler(request)
        name = _host_name(request.headers.get("Host", ""))
        if not self._tokens and not self._knows(name):
            return problem(403, f"the host name {name!r} is not in web.allowed_hosts")
        if _from_another_site(request):
            return problem(403, "requests made by other sites are refused")
        if self._tokens and pattern not in _NEEDS_NO_TOKEN:
            token = self._bearer_token(request) or self._session_token(request)
            if token is None:
                return problem(401, "send the server's token as `Authorization: Bearer TOKEN`")
            if token != self._token and pattern in self._sending:
                return problem(403, "this token only reads: sending needs web.token")
        return await handler(request)

    async def sign_in(self, request: web.Request) -> web.Response:
        """Trade the token for a cookie that every worker honours, and scripts cannot read."""
        response = web.Response(status=204)
        if not self._tokens:
            return response
        if not (token := self._bearer_token(request)):
            return problem(401, "only the token itself can start a session")
        response.set_cookie(
            SESSION_COOKIE,
            _session(token, str(int(time.time()) + SESSION_SECONDS)),
            max_age=SESSION_SECONDS,
            httponly=True,
            samesite="Strict",
            secure=request.headers.get("Origin", "").startswith("https:"),
        )
        return response

    async def sign_out(self, request: web.Request) -> web.Response:
        response = web.Response(status=204)
        response.del_cookie(SESSION_COOKIE)
        return response

    def _knows(self, name: str) -> bool:
        """DNS rebinding needs a name of the attacker's, so an address is always safe."""
        return name in self._names or "*" in self._names or _address(name) is not None

    def _bearer_token(self, request: web.Request) -> str | None:
        return next((token for token in self._tokens if _same(bearer(request), token)), None)

    def _session_token(self, request: web.Request) -> str | None:
        """The token that signed the request's session, if that has not ended."""
        cookie = request.cookies.get(SESSION_COOKIE, "")
        expiry = cookie.partition(".")[0]
        for token in self._tokens:
            if cookie.isascii() and _same(cookie, _session(token, expiry)):
                return token if int(expiry) > time.time() else None
        return None


def _session(token: str, expiry: str) -> str:
    signature = hmac.digest(token.encode(), f"session {expiry}".encode(), "sha256")
    return f"{expiry}.{signature.hex()}"


def _same(given: str, expected: str) -> bool:
    return hmac.compare_digest(given.encode(), expected.encode())


def _from_another_site(request: web.Request) -> bool:
    """Browsers say who made a request. Other clients send neither header."""
    headers = request.headers
    if site := headers.get("Sec-Fetch-Site"):
        followed_link = request.method == "GET" and headers.get("Sec-Fetch-Dest") == "document"
        return site not in ("same-origin", "none") and not followed_link
    origin = headers.get("Origin")
    return origin is not None and origin.partition("://")[2] != headers.get("Host")


def _host_name(authority: str) -> str:
    try:
        return (urlsplit(f"//{authority}").hostname or "").removesuffix(".")
    except ValueError:
        return ""


def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None
