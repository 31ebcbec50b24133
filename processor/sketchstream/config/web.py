"""`[web]`: where the HTTP API listens, and who may use it."""

from sketchstream.config.section import Section


class WebConfig(Section, frozen=True, kw_only=True):
    """`[web]`: where the HTTP API listens, and who may use it."""
