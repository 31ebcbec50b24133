"""`[ranks]`: PageRank over the crawl."""

from sketchstream.config.section import Section


class RanksConfig(Section, frozen=True, kw_only=True):
    """`[ranks]`: PageRank over the crawl."""
