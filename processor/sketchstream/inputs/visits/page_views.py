"""Which rows are not a person reading a page, and why."""

import re
from collections.abc import Callable, Iterator
from enum import IntEnum

import numpy as np

from sketchstream.config.streams import SkipReason, StreamConfig
from sketchstream.inputs.visits import agents, urls
from sketchstream.inputs.visits.agents import AgentKind
from sketchstream.inputs.visits.memo import ColumnMemo, HashedColumn
from sketchstream.inputs.visits.urls import PathKind
from sketchstream_core.arrays import Bool

#: The roles that `PageViewTest` reads.
TESTED_ROLES = ("item", "user_agent", "method", "status", "event_type")
#: What trackers call a view, less case and punctuation. Umami's is 1.
_PAGE_EVENTS = """
    page pageview pageviews pageviewed viewedpage viewpage loadedapage pageload view pv 1
    screen screenview screenviewed mpwebpageview amplitudepageviewed amplitudescreenviewed
"""
_OTHER_METHODS = re.compile(rb"[A-Z-]{3,}|post|head|put|delete|options|patch|connect|trace")
_PUNCTUATION = re.compile(rb"[^a-z0-9\x80-\xff]")
_REDIRECT = re.compile(rb"3(?!04)\d\d")
_ERROR = re.compile(rb"[45]\d\d")
#: What proxies log when no response was sent.
_NO_RESPONSE = (b"0", b"000", b"-1")
_NO_BODY = re.compile(rb"1\d\d|20[45]")


class _Sign(IntEnum):
    """What a method, a status or an event type says. Each has only some of these."""

    NOTHING = 0
    FITS = 1
    OTHER = 2
    ERROR = 3
    NO_RESPONSE = 4
    REDIRECT = 5
    NO_BODY = 6


class PageViewTest:
    """Tells the rows that are no page view. A role that a row lacks counts for nothing."""

    def __init__(self, settings: StreamConfig) -> None:
        names = settings.page_events or _PAGE_EVENTS.split()
        self._page_events = {_plain(each.encode()) for each in names}
        tests = urls.kind_of, agents.kind_of, _method_sign, _status_sign, self._event_sign
        self._memos = dict(zip(TESTED_ROLES, map(ColumnMemo, tests), strict=True))

    def failures(self, read: Callable[[str], HashedColumn]) -> Iterator[tuple[SkipReason, Bool]]:
        """Each reason with its rows."""
        path, agent, method, status, event = (
            memo(read(role)) for role, memo in self._memos.items()
        )
        is_request = method != _Sign.NOTHING
        # A server's log may name its records anything, and a tracker may be sent a view by POST.
        untyped = event != _Sign.FITS
        probing = (path == PathKind.PERHAPS_PROBE) & is_request & (agent != AgentKind.BROWSER)
        yield "another event type", (event == _Sign.OTHER) & ~is_request
        yield "health probe", (agent == AgentKind.PROBE) | (path == PathKind.PROBE) | probing
        yield "bot", np.equal(agent, AgentKind.BOT)
        yield "not GET", (method == _Sign.OTHER) & untyped
        yield "error", (status == _Sign.ERROR) | ((status == _Sign.NO_RESPONSE) & is_request)
        yield "redirect", np.equal(status, _Sign.REDIRECT)
        yield "asset", (path == PathKind.ASSET) & untyped
        yield "no content", (status == _Sign.NO_BODY) & untyped

    def _event_sign(self, text: bytes) -> _Sign:
        if text in (b"", b"-"):
            return _Sign.NOTHING
        return _Sign.FITS if _plain(text) in self._page_events else _Sign.OTHER


def _method_sign(text: bytes) -> _Sign:
    if text.upper() == b"GET":
        return _Sign.FITS
    return _Sign.OTHER if _OTHER_METHODS.fullmatch(text) else _Sign.NOTHING


def _status_sign(text: bytes) -> _Sign:
    if text in _NO_RESPONSE:
        return _Sign.NO_RESPONSE
    signs = {_ERROR: _Sign.ERROR, _REDIRECT: _Sign.REDIRECT, _NO_BODY: _Sign.NO_BODY}
    return next((sign for codes, sign in signs.items() if codes.fullmatch(text)), _Sign.NOTHING)


def _plain(text: bytes) -> bytes:
    return _PUNCTUATION.sub(b"", text.lower())
