"""`[dedup]`: when two pages are near-duplicates."""

from sketchstream.config.section import Section


class DedupConfig(Section, frozen=True, kw_only=True):
    """`[dedup]`: when two pages are near-duplicates."""
