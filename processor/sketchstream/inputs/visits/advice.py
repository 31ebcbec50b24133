"""Suggesting `page_views` for a log that is full of what are not."""

from sketchstream.config.streams import StreamConfig
from sketchstream.inputs.visits import agents, urls
from sketchstream.inputs.visits.agents import AgentKind
from sketchstream.inputs.visits.urls import PathKind

_ENOUGH_ROWS = 10
_NOTABLE_SHARE = 1 / 3


def page_view_advice(
    settings: StreamConfig, stream: str, items: list[bytes], user_agents: list[bytes]
) -> str | None:
    """From a sample of rows."""
    if settings.page_views or len(items) < _ENOUGH_ROWS:
        return None
    noise = sum(
        urls.kind_of(item) in (PathKind.ASSET, PathKind.PROBE)
        or agents.kind_of(agent) >= AgentKind.BOT
        for item, agent in zip(items, user_agents, strict=True)
    )
    if noise < _NOTABLE_SHARE * len(items):
        return None
    return (
        f"{noise / len(items):.0%} of a sample of {stream} are assets or bots. To count people "
        f"reading pages, give --page-views, or set streams.{stream}.page_views = true"
    )
