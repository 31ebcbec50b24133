"""What a user agent says: whether it is a program, and its device, browser and system."""

import functools
import re
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple
from urllib.parse import unquote_plus

from sketchstream.inputs.visits.memo import remembered

_MAX_AGENT_BYTES = 512
_PROBES = re.compile(
    r"kube-probe|health.?(?:check|probe)|GoogleHC|Envoy/HC|Blackbox.Exporter|^Prometheus/"
    r"|Traffic Manager Endpoint Monitor|^AlwaysOn$|internal dummy connection",
    re.IGNORECASE,
)
#: The first that fits is taken. Android leaves "Mobile" out on a tablet.
_DEVICES = {
    b"TV": re.compile(r"(?i:smart.?tv)|\bTV\b|HbbTV|AppleTV|CrKey|Roku|\bAFT[A-Z]|BRAVIA|Web0S"),
    b"Console": re.compile(r"PlayStation|Xbox|Nintendo"),
    b"Tablet": re.compile(r"iPad|Tablet(?! PC)|Kindle|Silk/|PlayBook"),
    b"Phone": re.compile(r"Mobi|iPhone|iPod|MIDP|Opera Mini|BlackBerry|Symbian|Windows Phone"),
}
_DESKTOP = re.compile(r"Windows|Macintosh|X11|CrOS|Linux")
_EDITION = re.compile(r"^Mobile | (?:Mobile|iOS|Tablet)\b.*| UI/WKWebView")
_LINUXES = "Ubuntu Kubuntu Debian Fedora CentOS Gentoo SUSE openSUSE Slackware Mageia Mandriva"
_SYSTEMS = {
    "Mac OS X": "macOS",
    **dict.fromkeys([*_LINUXES.split(), "Red Hat", "Arch Linux", "Linux Mint"], "Linux"),
}
_OTHER = "Other"


class AgentKind(IntEnum):
    """Who made a request. `UNSTATED` has no user agent, and an `APP` one that is no browser's."""

    UNSTATED = 0
    BROWSER = 1
    APP = 2
    BOT = 3
    PROBE = 4


class Software(NamedTuple):
    """The classes that a user agent falls in. All are empty where there is none."""

    device: bytes = b""
    browser: bytes = b""
    system: bytes = b""


@remembered
def kind_of(agent: bytes) -> AgentKind:
    if not (text := _text(agent)):
        return AgentKind.UNSTATED
    if _PROBES.search(text):
        return AgentKind.PROBE
    if _bot_test()(text):
        return AgentKind.BOT
    return AgentKind.BROWSER if text.startswith(("Mozilla/", "Opera/")) else AgentKind.APP


@remembered
def software_of(agent: bytes) -> Software:
    import ua_parser

    kind = kind_of(agent)
    if kind == AgentKind.UNSTATED:
        return Software()
    if kind >= AgentKind.BOT:
        return Software(b"Bot", b"Bot", b"Bot")
    text = _text(agent)
    parsed = ua_parser.parser(text, ua_parser.Domain.USER_AGENT | ua_parser.Domain.OS)
    browser = _EDITION.sub("", parsed.user_agent.family) if parsed.user_agent else _OTHER
    system = parsed.os.family if parsed.os else _OTHER
    return Software(_device(text), browser.encode(), _SYSTEMS.get(system, system).encode())


def _device(text: str) -> bytes:
    for device, marks in _DEVICES.items():
        if marks.search(text):
            return device
    if "Android" in text:
        return b"Tablet" if text.startswith("Mozilla/") else b"Phone"
    return b"Desktop" if _DESKTOP.search(text) else _OTHER.encode()


def _text(agent: bytes) -> str:
    """IIS writes "+" for a space, and CloudFront "%20"."""
    text = agent[:_MAX_AGENT_BYTES].decode(errors="replace").strip(' "')
    if text == "-":
        return ""
    return text if " " in text else unquote_plus(text.replace("%25", "%"))


@functools.cache
def _bot_test() -> Callable[[str], bool]:
    """CrawlerDetect's lists, run by RE2, which is many times faster on so many alternatives."""
    import re2
    from crawlerdetect.providers import crawlers, exclusions

    looking_around = [each for each in crawlers.data if re.search(r"\(\?<?[!=]", each)]
    plain = [each for each in crawlers.data if each not in looking_around]
    harmless = re.compile("|".join(exclusions.data), re.IGNORECASE)
    most = re2.compile("(?i)" + "|".join(plain))
    others = [re.compile(each, re.IGNORECASE) for each in looking_around]

    def is_bot(text: str) -> bool:
        rest = harmless.sub("", text)
        return bool(most.search(rest)) or any(each.search(rest) for each in others)

    return is_bot
