"""Alerts as they are published and served. Times are ISO 8601, in event time."""

from typing import Literal

import msgspec

Status = Literal["firing", "resolved"]
Traffic = Literal["inbound", "outbound", "internal", "external"]


class Alert(msgspec.Struct, kw_only=True):
    """One incident. Its figures are those of the window in which it was at its worst."""

    id: str
    rule: str
    status: Status
    severity: str
    #: An address or a prefix; for a rule on a metric, the key.
    subject: str
    #: When the threshold was crossed.
    start: str
    #: When the count was last beyond it. This moves on while the alert is firing.
    end: str
    #: "below" for a collapse.
    direction: Literal["above", "below"]
    #: What `distinct` counts: hosts, ports, targets, sources, flows, packets, distinct or events.
    measure: str
    window: str
    distinct: int
    low: int
    high: int
    threshold: int
    #: The subject's normal count in such a window, or 0 if it has none.
    baseline: int
    examples: list[str]
    summary: str
    #: Which way the flows go, and the named network that they concern.
    traffic: Traffic | None = None
    network: str | None = None
    #: What a flood is made of, and its volume if packets are logged, scaled by the sampling rate.
    vector: str | None = None
    packets_per_second: int | None = None
    bytes_per_second: int | None = None
    #: The entry of `alerts.exceptions` that would silence it, as TOML.
    exception: str | None = None


class ChartPoint(msgspec.Struct, kw_only=True):
    """The count in the window that ends at `time`."""

    time: str
    distinct: int
    threshold: int
    baseline: int


class ChartedAlert(Alert, kw_only=True):
    """An alert, with its count over time."""

    #: Oldest first, from a little before the alert fired.
    series: list[ChartPoint]


class Source(msgspec.Struct, kw_only=True):
    """An address, with the number of destinations that it sent to and its 95% bounds."""

    address: str
    distinct: int
    low: int
    high: int


class TopSources(msgspec.Struct, kw_only=True):
    """The range is the latest five minutes of flows. It is null before the first flow."""

    start: str | None = msgspec.field(name="from", default=None)
    end: str | None = msgspec.field(name="to", default=None)
    items: list[Source] = []


class AlertFilter(msgspec.Struct, kw_only=True):
    """Which alerts to list."""

    status: Status | None = None
    rule: str | None = None
    subject: str | None = None


class AlertPage(msgspec.Struct, kw_only=True):
    """Firing alerts first, and the newest first. The totals are of all alerts remembered."""

    items: list[Alert]
    #: The `offset` of the next page, or null on the last.
    next_offset: int | None = None
    firing: int
    resolved: int
    #: New keys are being refused to keep within `alerts.memory`, so small scans may be missed.
    budget_in_force: bool
