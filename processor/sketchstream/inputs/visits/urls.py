"""One spelling for a page, and what a URL says of its site and its campaign."""

import re
import unicodedata
from collections.abc import Collection
from enum import IntEnum
from urllib.parse import unquote_to_bytes

from sketchstream.inputs.visits.memo import remembered

_ORIGIN = re.compile(rb"[A-Za-z][A-Za-z0-9+.-]*://[^/?#]*")
_HOST = re.compile(
    rb"(?:(?:[a-z][a-z0-9+.-]*:)?//)?(?:[^/?#@]*@)?(\[[0-9a-f:.]+\]|[\w.%\\\x80-\xff-]+)"
)
#: What browsers and scripts give where there is no site.
_NO_SITE = re.compile(rb"(?:about|blob|data|file):|(?:-|null|undefined)$")
_MAX_LABEL_LENGTH = 63
#: A link that was copied from HTML keeps its &amp;.
_SEPARATOR = re.compile(rb"&(?:amp(?:;|%3[Bb]))*")
#: nginx and Apache log a byte that is not ASCII as \xC3.
_ESCAPE = re.compile(rb"(?:%|\\x)([0-9A-Fa-f]{2})")
#: These would change the URL's meaning, or could not be seen, if they were decoded.
_STAY_ESCAPED = frozenset(b"/?#%&=+;\\\x7f" + bytes(range(32)))
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_SLASHES = re.compile(rb"//+")
_ENDING = re.compile(
    rb"(?:/(?:index\.(?:x?html?|php|jsp)|default\.(?:html?|aspx?))){0,8}/?(?:;jsessionid=[^/]*)?$",
    re.IGNORECASE,
)
_TRACKING = re.compile(
    rb"(?:utm|mtm|pk|hsa|mc|gad|matomo|piwik|vero|oly|ns|at)_.*|_(?:ga|gl|_?hs.*|kx|openstat|ke)"
    rb"|\w*clk?id|[gw]braid|gclsrc|srsltid|igsh(?:id)?|mkt_tok|li_fat_id|s_k?w?cid|ef_id|epik"
    rb"|ref|ref_src|ref_url|referrer|source|campaign|cmpid|trk|si|mibextid|rdt_cid|sccid"
    rb"|_bhlid|_branch_.*|ck_subscriber_id|__cf_chl_.*",
    re.IGNORECASE,
)
_CAMPAIGN_NAMES = b"""
    utm_campaign mtm_campaign matomo_campaign pk_campaign piwik_campaign utm_source
""".split()
_ASSET_ENDINGS = """
    css js mjs cjs map wasm json webmanifest xml xsl xslt rss atom txt csv
    png jpg jpeg gif webp avif svg svgz ico bmp tif tiff heic cur woff woff2 ttf otf eot
    mp4 m4v m4s m4a webm mov avi mkv flv swf ts m3u8 mpd vtt srt mp3 ogg oga ogv wav flac aac
    pdf doc docx xls xlsx ppt pptx epub zip gz tgz bz2 xz zst 7z rar tar jar war exe msi dmg iso
    apk deb rpm gem whl bin
"""
_ASSET_EXTENSIONS = frozenset(_ASSET_ENDINGS.encode().split())
_ASSET_FOLDERS = (b"/_next/", b"/_nuxt/", b"/_astro/", b"/_vercel/", b"/cdn-cgi/", b"/.well-known/")
_PROBE = re.compile(
    rb"(?:/(?:healthz|readyz|livez|_?health[_-]?check|_health|liveness|readiness)"
    rb"|^/(?:actuator/.*|-/healthy|-/ready|server-status|nginx_status))$"
)
_PERHAPS_PROBE = re.compile(rb"(?:/api)?/(?:health(?:/.*)?|ping|status|ready|live|up|metrics)")


class PathKind(IntEnum):
    """What an item is. A path such as /health is `PERHAPS_PROBE`, as a site may have that page."""

    PAGE = 0
    ASSET = 1
    PROBE = 2
    PERHAPS_PROBE = 3


@remembered
def page_of(item: bytes) -> bytes:
    """A path or a URL as its path, with what tells pages apart of the rest. Others are kept."""
    if origin := _ORIGIN.match(item):
        item = b"/" + item[origin.end() :]
    if not item.startswith(b"/"):
        return item
    item, _, fragment = item.partition(b"#")
    path, _, query = item.partition(b"?")
    path = _ENDING.sub(b"", _SLASHES.sub(b"/", _unescaped(path)), count=1) or b"/"
    kept = (pair for pair in _pairs(query) if not _TRACKING.fullmatch(pair.partition(b"=")[0]))
    page = with_query(path, b"&".join(sorted(kept)))
    # A single-page application keeps its route in the fragment.
    route = _unescaped(fragment.partition(b"?")[0]).removeprefix(b"!").rstrip(b"/")
    return page + b"#" + route if route.startswith(b"/") else page


def page_prefix_of(start: bytes) -> bytes:
    """The start of a path or a URL, as the pages under it begin."""
    if origin := _ORIGIN.match(start):
        start = start[origin.end() :] or b"/"
    return _unescaped(start) if start.startswith(b"/") else start


@remembered
def kind_of(item: bytes) -> PathKind:
    path = page_of(item).partition(b"?")[0].lower()
    if not path.startswith(b"/"):
        return PathKind.PAGE
    if _PROBE.search(path):
        return PathKind.PROBE
    if path.rpartition(b".")[2] in _ASSET_EXTENSIONS or path.startswith(_ASSET_FOLDERS):
        return PathKind.ASSET
    return PathKind.PERHAPS_PROBE if _PERHAPS_PROBE.fullmatch(path) else PathKind.PAGE


def with_query(path: bytes, query: bytes) -> bytes:
    return path + b"?" + query if query else path


def named_parameters(query: bytes, names: Collection[bytes]) -> bytes:
    """The query with only these parameters, in one order."""
    return b"&".join(sorted(pair for pair in _pairs(query) if pair.partition(b"=")[0] in names))


def campaign_in(query: bytes) -> bytes:
    if b"_" not in query:
        return b""
    values = {name.lower(): value for name, _, value in (p.partition(b"=") for p in _pairs(query))}
    campaign = next(filter(None, map(values.get, _CAMPAIGN_NAMES)), b"")
    return unquote_to_bytes(campaign).decode(errors="replace").strip().encode()


@remembered
def site_of(url: bytes) -> bytes:
    """The host of a URL, or a host by itself, without "www.". Empty if there is none."""
    url = url.strip().lower()
    if url.startswith((b"http%3a", b"https%3a")):
        url = unquote_to_bytes(url)
    if _NO_SITE.match(url) or not (host := _HOST.match(url)):
        return b""
    name = _unescaped(host[1]).removeprefix(b"www.").rstrip(b".").decode(errors="replace")
    return ".".join(map(_as_browsers_send, name.split("."))).encode()


def _as_browsers_send(label: str) -> str:
    """A label of an international name, in Punycode."""
    if label.isascii() or len(label) > _MAX_LABEL_LENGTH:
        return label
    return "xn--" + label.lower().encode("punycode").decode()


def _pairs(query: bytes) -> list[bytes]:
    pairs = _SEPARATOR.split(query.partition(b"#")[0].replace(b"+", b" "))
    return [_unescaped(pair) for pair in pairs if pair]


def _unescaped(text: bytes) -> bytes:
    if b"%" not in text and b"\\" not in text:
        return text
    decoded = _ESCAPE.sub(_byte, text).decode(errors="surrogateescape")
    valid = _NOT_UTF8.sub(lambda match: f"%{ord(match[0]) & 0xFF:02X}", decoded)
    return unicodedata.normalize("NFC", valid).encode()


def _byte(escape: re.Match[bytes]) -> bytes:
    byte = int(escape[1], 16)
    return b"%%%02X" % byte if byte in _STAY_ESCAPED else bytes([byte])
