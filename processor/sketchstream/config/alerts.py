"""`[rules.NAME]` and `[alerts]`: what raises an alert, and where it goes."""

from typing import Any

from sketchstream.config.section import Section


class RuleConfig(Section, frozen=True, kw_only=True):
    enabled: bool = True


class AlertsConfig(Section, frozen=True, kw_only=True):
    pass


BUILT_IN_RULES: dict[str, dict[str, Any]] = {}
