"""Turns the configured rules into rules: what to count, by what key, against which limits."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sketchstream.config import Config
from sketchstream.config.alerts import RuleConfig
from sketchstream.errors import UsageError
from sketchstream_core.anomaly.cells import SAMPLE
from sketchstream_core.anomaly.rule import (
    HOUR_MS,
    CompiledRule,
    Counting,
    normal_counts,
    threshold_above,
    threshold_below,
)

MOST_FLOW_WATCHES = 31
#: The rule behind the top sources, which is only routed. No rule can have this name.
SOURCES = "/sources"


class RuleShape(IntEnum):
    """What a rule counts, and for what."""

    #: Destinations, for a source and a port.
    SWEEP = 0
    #: Ports, for a source and a destination.
    SCAN = 1
    #: Sources, for a destination or its prefix.
    FAN_IN = 2
    #: Five-tuples, for a destination or its prefix.
    FLOWS = 3
    METRIC = 4


_SHAPES = {
    "host_sweep": RuleShape.SWEEP,
    "port_scan": RuleShape.SCAN,
    "fan_in": RuleShape.FAN_IN,
    "prefix_fan_in": RuleShape.FAN_IN,
    "flow_surge": RuleShape.FLOWS,
    "metric": RuleShape.METRIC,
}
_HOSTS = (32, 128)


@dataclass(frozen=True)
class Rule:
    #: The rule's name, with a suffix after "/" for all but its first rule.
    name: str
    stream: str
    shape: RuleShape
    settings: RuleConfig
    floor: int
    #: How many bits of an IPv4 and of an IPv6 destination make the key.
    prefixes: tuple[int, int] = _HOSTS

    @property
    def rule_name(self) -> str:
        return self.name.partition("/")[0]

    @property
    def counting(self) -> Counting:
        if self.shape in (RuleShape.SWEEP, RuleShape.SCAN):
            return Counting.ATTEMPTS
        if self.prefixes != _HOSTS:
            return Counting.SPREAD
        return Counting.EVENTS if self.settings.measure == "events" else Counting.DISTINCT

    @property
    def slow_panes(self) -> int:
        settings = self.settings
        return settings.slow_window // settings.window if settings.slow_floor else 0

    def compiled(self) -> CompiledRule:
        settings = self.settings
        # A scan must not become normal before the slow window has had the time to see it.
        hold_ms = max(settings.new_normal, self.slow_panes * settings.window)
        return CompiledRule(
            counting=int(self.counting),
            pane_ms=int(settings.window),
            slow_panes=self.slow_panes,
            notable=self._notable(),
            hold_hours=math.ceil(hold_ms / HOUR_MS) if settings.baseline else 0,
            # A scan that was already running is no more normal than one that starts later.
            trusts_start=self.counting != Counting.ATTEMPTS,
            needs_history=settings.needs_history,
            thresholds=np.array(self._thresholds(self.floor, 1), np.int64),
            slow_thresholds=np.array(self._thresholds(settings.slow_floor, self.slow_panes)),
            collapses=np.array(_collapses(self.floor, settings.factor, settings.collapse)),
        )

    def _notable(self) -> int:
        """A window over two panes has half its count in one, and baselines start lower still."""
        settings = self.settings
        counts = [self.floor / 2, SAMPLE]
        if settings.baseline:
            counts.append(self.floor / settings.factor ** (2 if settings.needs_history else 1))
        if self.slow_panes:
            counts.append(settings.slow_floor / (self.slow_panes + 1))
        return math.ceil(min(counts))

    def _thresholds(self, floor: int, panes: int) -> list[int]:
        thresholds = list(_thresholds(floor, self.settings.factor, panes))
        if self.settings.needs_history:
            # For a key with no normal of its own, the floor stands in for one.
            thresholds[0] = math.ceil(floor * self.settings.factor)
        return thresholds


@functools.cache
def _thresholds(floor: int, factor: float, panes: int) -> tuple[int, ...]:
    return tuple(threshold_above(panes * normal, floor, factor) for normal in normal_counts())


@functools.cache
def _collapses(floor: int, factor: float, wanted: bool) -> tuple[int, ...]:
    return tuple(threshold_below(each, floor, factor) if wanted else -1 for each in normal_counts())


def rules_of(config: Config) -> list[Rule]:
    """Raises `UsageError` for a rule whose stream or metric does not exist."""
    rules = []
    for name, settings in config.rules.items():
        if settings.enabled:
            stream, shape = _stream_of(config, name, settings), _SHAPES[settings.kind]
            spread = settings.kind == "prefix_fan_in"
            prefixes = (settings.ipv4_prefix, settings.ipv6_prefix) if spread else _HOSTS
            rules.append(Rule(name, stream, shape, settings, settings.floor, prefixes))
            if total := settings.total_floor:
                rules.append(Rule(f"{name}/total", stream, shape, settings, total, (0, 0)))
    if config.alerts.top_sources and config.streams["flows"].kind == "flows":
        like_fan_in = RuleConfig(kind="fan_in", floor=1)
        rules.append(Rule(SOURCES, "flows", RuleShape.FAN_IN, like_fan_in, like_fan_in.floor))
    for stream in config.streams:
        if (
            sum(w.stream == stream and w.shape != RuleShape.METRIC for w in rules)
            > MOST_FLOW_WATCHES
        ):
            raise UsageError(
                f"configuration: the stream {stream!r} can have {MOST_FLOW_WATCHES - 1} flow "
                "rules, and one with a total_floor counts as two"
            )
    return rules


def _stream_of(config: Config, name: str, rule: RuleConfig) -> str:
    if rule.metric:
        metric = config.metrics.get(rule.metric)
        if metric is None or not metric.enabled:
            raise UsageError(f"configuration: rules.{name}: {rule.metric!r} is no enabled metric")
        return metric.stream
    stream = config.streams.get(rule.stream)
    if stream is None or stream.kind != "flows":
        raise UsageError(f"configuration: rules.{name}: {rule.stream!r} is not a stream of flows")
    return rule.stream


def pinned_settings(config: Config) -> Mapping[str, str]:
    """What stored cells and baselines mean. Floors, factors and allow-lists may change."""
    pinned: dict[str, str] = {}
    for rule in rules_of(config):
        if rule.name == rule.rule_name:
            rule = rule.settings
            values = {"kind": rule.kind, "window": f"{rule.window / 1000:g}s"}
            values |= {"stream": rule.stream, "baseline": str(rule.baseline).lower()}
            if rule.metric:
                values |= {"metric": rule.metric, "measure": rule.measure}
            if rule.kind == "prefix_fan_in":
                values |= {"ipv4_prefix": str(rule.ipv4_prefix)}
                values |= {"ipv6_prefix": str(rule.ipv6_prefix)}
            pinned |= {f"rules.{rule.name}.{name}": value for name, value in values.items()}
    return pinned
