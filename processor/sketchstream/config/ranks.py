"""`[ranks]`: PageRank over the crawl."""

from typing import Annotated

import msgspec

from sketchstream.config.section import Duration, Section


class RanksConfig(Section, frozen=True, kw_only=True):
    """How ranks are computed, how often, and how many are listed."""

    #: When off, no links are kept. For a crawl that is too large for one ranker.
    enabled: bool = True
    #: How often the leader looks for a changed graph.
    interval: Duration = Duration.parse("10s")
    damping: Annotated[float, msgspec.Meta(ge=0, le=0.999)] = 0.85
    #: The most by which the ranks may differ from the true ones, in L1 distance.
    tolerance: Annotated[float, msgspec.Meta(ge=1e-11, le=0.1)] = 1e-7
    #: A page is published again once a score has moved by more than this share of itself.
    publish_share: Annotated[float, msgspec.Meta(ge=0, le=1)] = 1e-4
    #: The URLs that the surfer teleports to. Empty means every page.
    teleport: tuple[str, ...] = ()
    #: Whether to compute hub and authority scores, which cost more than PageRank does.
    hubs: bool = True
    #: How far the API's lists of top pages and hosts go.
    listed: Annotated[int, msgspec.Meta(ge=1, le=1_000_000)] = 10_000

    def __post_init__(self) -> None:
        if self.interval < 100:
            raise ValueError("interval must be at least 100ms")
