"""Who may call the server: the token, its browser session, and checks against other sites."""

import hmac
import ipaddress
import time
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
    if not (loopback or config.token or config.allow_anonymous):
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
    def __init__(self, config: WebConfig) -> None:
        self._token = config.token
        names = ("localhost", config.host, *config.allowed_hosts)
        self._names = {_host_name(name) for name in names}

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        pattern = route_pattern(request)
        if pattern in UNGUARDED:
            return await handler(request)
        if not self._token and not self._knows(name := _host_name(request.headers.get("Host", ""))):
            return problem(403, f"the host name {name!r} is not in web.allowed_hosts")
        if _from_another_site(request):
            return problem(403, "requests made by other sites are refused")
        if pattern not in _NEEDS_NO_TOKEN and not self._is_authorized(request):
            return problem(401, "send the server's token as `Authorization: Bearer TOKEN`")
        return await handler(request)

    async def sign_in(self, request: web.Request) -> web.Response:
        """Trade the token for a cookie that every worker honours, and scripts cannot read."""
        response = web.Response(status=204)
        if not self._token:
            return response
        if not _same(bearer(request), self._token):
            return problem(401, "only the token itself can start a session")
        response.set_cookie(
            SESSION_COOKIE,
            self._session(str(int(time.time()) + SESSION_SECONDS)),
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

    def _is_authorized(self, request: web.Request) -> bool:
        if not self._token or _same(bearer(request), self._token):
            return True
        cookie = request.cookies.get(SESSION_COOKIE, "")
        expiry = cookie.partition(".")[0]
        signed = cookie.isascii() and _same(cookie, self._session(expiry))
        return signed and int(expiry) > time.time()

    def _session(self, expiry: str) -> str:
        signature = hmac.digest(str(self._token).encode(), f"session {expiry}".encode(), "sha256")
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
