"""`[ranks]`: PageRank over the crawl."""

from typing import Annotated

import msgspec

from sketchstream.config.section import Duration, Section


class RanksConfig(Section, frozen=True, kw_only=True):
    """How ranks are computed, how often, and how many are listed."""

    #: When off, no links are kept.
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
    #: A Dask scheduler to rank on, such as `tls://dask:8786`. Otherwise the leader ranks.
    scheduler: str | None = None
    #: Files in PEM for a `tls://` scheduler. The key may be in the certificate's file.
    scheduler_ca: str | None = None
    scheduler_cert: str | None = None
    scheduler_key: str | None = None
    #: How many blocks Dask gets. By default, as few as keep its threads busy and fit its memory.
    blocks: Annotated[int, msgspec.Meta(ge=1, le=2**16)] | None = None

    def __post_init__(self) -> None:
        if self.scheduler_ca or self.scheduler_cert or self.scheduler_key:
            if not (self.scheduler_ca and self.scheduler_cert):
                raise ValueError("TLS needs both scheduler_ca and scheduler_cert")
            if self.scheduler and not self.scheduler.startswith("tls://"):
                raise ValueError("with scheduler_cert, scheduler must begin with tls://")
        if self.interval < 100:
            raise ValueError("interval must be at least 100ms")
