"""`[rules.NAME]` and `[alerts]`: what raises an alert, and where it goes."""

import ipaddress
import re
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

import msgspec

from sketchstream.config.section import Duration, Section, Size

Kind = Literal["host_sweep", "port_scan", "fan_in", "prefix_fan_in", "flow_surge", "metric"]
Count = Annotated[int, msgspec.Meta(ge=0, le=10**9)]
_MINUTE_MS, _HOUR_MS = 60_000, 3_600_000
_MOST_WINDOWS_IN_A_SLOW_ONE = 48


class AllowList(Section, frozen=True, kw_only=True):
    """Flows that are not counted. The ports are those that a flow was sent to."""

    allow_sources: tuple[str, ...] = ()
    allow_destinations: tuple[str, ...] = ()
    allow_ports: tuple[Annotated[int, msgspec.Meta(ge=0, le=65535)], ...] = ()

    def __post_init__(self) -> None:
        for network in (*self.allow_sources, *self.allow_destinations):
            try:
                ipaddress.ip_network(network, strict=False)
            except ValueError:
                raise ValueError(f"{network!r} is not an address or a CIDR block") from None


class RuleConfig(AllowList, frozen=True, kw_only=True):
    enabled: bool = True
    kind: Kind = "metric"
    #: The flows that every kind but "metric" reads.
    stream: str = "flows"
    metric: str | None = None
    measure: Literal["distinct", "events"] = "distinct"
    #: Keys of the metric that never alert.
    allow_keys: tuple[str, ...] = ()
    ipv4_prefix: Annotated[int, msgspec.Meta(ge=0, le=31)] = 24
    ipv6_prefix: Annotated[int, msgspec.Meta(ge=0, le=127)] = 64

    window: Duration = Duration.parse("5m")
    floor: Annotated[int, msgspec.Meta(ge=1, le=10**9)]
    slow_window: Duration = Duration.parse("1h")
    #: 0 switches the slow window off.
    slow_floor: Count = 0
    #: For a flow_surge, the floor of the stream as a whole. 0 watches only destinations.
    total_floor: Count = 0

    #: False keeps the floor as a fixed threshold.
    baseline: bool = True
    factor: Annotated[float, msgspec.Meta(gt=1, le=10**6)] = 3.0
    #: Alert on change alone: stay silent until there is an hour to compare with.
    needs_history: bool = False
    collapse: bool = False
    new_normal: Duration = Duration.parse("4h")
    resolve_after: Duration = Duration.parse("10m")
    severity: Annotated[str, msgspec.Meta(min_length=1, max_length=100)] = "warning"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_kind()
        self._check_times()
        if (self.needs_history or self.collapse) and not self.baseline:
            raise ValueError("needs_history and collapse compare with a baseline, which is off")

    def _check_kind(self) -> None:
        if self.kind != "metric":
            if self.metric or self.allow_keys or self.measure != "distinct":
                raise ValueError(f"a {self.kind} rule takes no metric, measure or allow_keys")
        elif not self.metric:
            raise ValueError('give it a metric to watch, or a kind such as "host_sweep"')
        elif self.allow_sources or self.allow_destinations or self.allow_ports:
            raise ValueError("a rule on a metric takes allow_keys, not addresses or ports")
        if self.total_floor and self.kind != "flow_surge":
            raise ValueError("only a flow_surge rule takes total_floor")
        if self.slow_floor and self.kind in ("prefix_fan_in", "flow_surge"):
            raise ValueError(f"a {self.kind} rule has no slow window: add one with a longer window")

    def _check_times(self) -> None:
        if self.window < 5000 or _HOUR_MS % self.window:
            raise ValueError('window must be at least "5s" and divide an hour, as "5m" does')
        windows, rest = divmod(self.slow_window, self.window)
        if self.slow_floor and (rest or not 2 <= windows <= _MOST_WINDOWS_IN_A_SLOW_ONE):
            raise ValueError(
                f"slow_window must be 2 to {_MOST_WINDOWS_IN_A_SLOW_ONE} whole windows; "
                "slow_floor = 0 switches it off"
            )
        if self.new_normal % _HOUR_MS or not 1 <= self.new_normal // _HOUR_MS <= 48:
            raise ValueError('new_normal must be whole hours, from "1h" to "48h"')
        if self.collapse and (self.window < 5 * _MINUTE_MS or self.window % _MINUTE_MS):
            raise ValueError('collapse needs a window of whole minutes, "5m" at the least')


class AlertsConfig(AllowList, frozen=True, kw_only=True):
    #: For the counts and baselines of all rules, over all shards.
    memory: Size = Size.parse("256MiB")
    #: The most incidents that are remembered, firing or resolved, over all shards.
    max_incidents: Annotated[int, msgspec.Meta(ge=1)] = 20_000
    top_sources: bool = True
    webhooks: tuple[str, ...] = ()
    alertmanagers: tuple[str, ...] = ()
    #: Sent with each request to a webhook.
    webhook_headers: dict[str, str] = {}
    #: How often Alertmanager is reminded of what is firing.
    resend_interval: Duration = Duration.parse("1m")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.memory < 2**20:
            raise ValueError('memory must be at least "1MiB"')
        if self.resend_interval < 100:
            raise ValueError('resend_interval must be at least "100ms"')
        # Neither a URL nor a header's value is repeated in an error: they often hold a secret.
        for name in ("webhooks", "alertmanagers"):
            if not all(map(_is_http_url, getattr(self, name))):
                raise ValueError(f"{name} must be URLs that start with http:// or https://")
        for name, value in self.webhook_headers.items():
            if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII) or not value.isprintable():
                raise ValueError(f"webhook_headers: {name!r} or its value is not valid in HTTP")


def _is_http_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


BUILT_IN_RULES: dict[str, dict[str, Any]] = {
    "host_sweep": {"kind": "host_sweep", "floor": 25, "slow_floor": 100},
    "port_scan": {"kind": "port_scan", "floor": 25, "slow_floor": 100},
    "fan_in": {"kind": "fan_in", "floor": 250},
    "prefix_fan_in": {"kind": "prefix_fan_in", "floor": 250},
    "flow_surge": {
        "kind": "flow_surge",
        "floor": 1000,
        "total_floor": 2500,
        "factor": 10,
        "needs_history": True,
        "collapse": True,
    },
}
