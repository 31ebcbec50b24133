"""`[streams.NAME]` and `[limits]`: where events come from and how they are read."""

from typing import Literal

from sketchstream.config.section import Duration, Section, Size


class StreamConfig(Section, frozen=True, kw_only=True):
    kind: Literal["events", "flows", "pages"] = "events"
    #: `<app>.<stream>` when unset.
    topic: str | None = None
    #: Detected when unset.
    format: str | None = None
    #: The column that plays each role, where the usual names do not: `{ts = "when"}`.
    fields: dict[str, str] = {}
    time_format: str | None = None
    max_future: Duration = Duration.parse("1h")


class LimitsConfig(Section, frozen=True, kw_only=True):
    record_size: Size = Size.parse("16MiB")
    links_per_page: int = 10_000


BUILT_IN_STREAMS = {"views": {}, "flows": {"kind": "flows"}, "pages": {"kind": "pages"}}
