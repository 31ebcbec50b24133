"""Which rows are not a person reading a page, and why."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from sketchstream.config.streams import SkipReason, StreamConfig
from sketchstream.inputs.visits import agents, urls
from sketchstream.inputs.visits.agents import AgentKind
from sketchstream.inputs.visits.urls import PathKind
from sketchstream_core.arrays import Bool
from sketchstream_core.windows.distinct_values import DistinctValues

#: The roles that `not_page_views` reads.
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


def not_page_views(
    values_of: Callable[[str], DistinctValues], settings: StreamConfig
) -> Iterator[tuple[SkipReason, Bool]]:
    """Each reason with its rows. A role that a row lacks counts for nothing against it."""
    agent = values_of("user_agent").numbered(agents.kind_of)
    path = values_of("item").numbered(urls.kind_of)
    status = values_of("status")
    method = values_of("method")
    is_request = method.meeting(_is_stated)
    page_events = {_plain(each.encode()) for each in settings.page_events or _PAGE_EVENTS.split()}
    has_type = values_of("event_type").meeting(_is_stated)
    is_page_event = values_of("event_type").meeting(lambda text: _plain(text) in page_events)
    probing = (path == PathKind.PERHAPS_PROBE) & is_request & (agent != AgentKind.BROWSER)

    # A server's log may name its records anything, and a tracker may be sent a view by POST.
    yield "another event type", has_type & ~is_page_event & ~is_request
    yield "health probe", (agent == AgentKind.PROBE) | (path == PathKind.PROBE) | probing
    yield "bot", np.equal(agent, AgentKind.BOT)
    yield "not GET", method.meeting(_is_another_method) & ~is_page_event
    yield "error", status.meeting(_ERROR.fullmatch)
    yield "error", status.meeting(_NO_RESPONSE.__contains__) & is_request
    yield "redirect", status.meeting(_REDIRECT.fullmatch)
    yield "asset", (path == PathKind.ASSET) & ~is_page_event
    yield "no content", status.meeting(_NO_BODY.fullmatch) & ~is_page_event


def _is_stated(text: bytes) -> bool:
    return text not in (b"", b"-")


def _is_another_method(text: bytes) -> bool:
    return text != b"GET" and bool(_OTHER_METHODS.fullmatch(text))


def _plain(text: bytes) -> bytes:
    return _PUNCTUATION.sub(b"", text.lower())
