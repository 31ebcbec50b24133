"""`[search]`: the full-text index of pages."""

from sketchstream.config.section import Section


class SearchConfig(Section, frozen=True, kw_only=True):
    """`[search]`: the full-text index of pages."""

    enabled: bool = True
