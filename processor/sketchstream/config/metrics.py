"""`[metrics.NAME]`: how many distinct X per Y."""

from typing import Any

from sketchstream.config.section import Section


class MetricConfig(Section, frozen=True, kw_only=True):
    stream: str
    key: tuple[str, ...] = ()
    count: tuple[str, ...]
    enabled: bool = True

    @property
    def fields(self) -> tuple[str, ...]:
        """Every field that the metric reads."""
        return (*self.key, *self.count)

    @property
    def required_fields(self) -> tuple[str, ...]:
        """The fields without which the metric cannot count an event."""
        return (*self.key, *self.count)


BUILT_IN_METRICS: dict[str, dict[str, Any]] = {
    "viewers": {"stream": "views", "key": ["item"], "count": ["viewer"]},
    "flows": {
        "stream": "flows",
        "key": ["dst_ip"],
        "count": ["src_ip", "dst_ip", "src_port", "dst_port", "proto"],
    },
}
