"""What a run found, for the person at the terminal."""

import re
import sys
from collections.abc import AsyncIterator
from pathlib import Path

from sketchstream.runtime.cluster import Cluster
from sketchstream.runtime.queries import alerts, counts, pages, ranks
from sketchstream.runtime.queries.counts_ranges import Range
from sketchstream.runtime.queries.counts_source import Source
from sketchstream.runtime.status import WorkerStatus
from sketchstream.stages.alerts.records import AlertFilter

_LISTED = 3
_LISTED_ALERTS = 10
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]")


async def print_summary(cluster: Cluster, out: Path | None) -> None:
    """Results go to standard output, and what was not used to standard error."""
    status = cluster.status()
    read = [f"{each.events:,} from {name}" for name, each in status.streams.items() if each.events]
    print(f"Events read: {', '.join(read) or 'none'}")
    for section in (_counts, _alerts, _crawl):
        async for line in section(cluster):
            print(_printable(line))
    if out:
        print(f"Results are in {out}")
    print(end="", flush=True)
    for line in _unused(status):
        print(_printable(line), file=sys.stderr)


async def _counts(cluster: Cluster) -> AsyncIterator[str]:
    for name, metric in cluster.config.metrics.items():
        if not metric.enabled:
            continue
        source = Source(cluster, name)
        if not (whole := await counts.count(source, [], Range())).events:
            if cluster.status().streams[metric.stream].events:
                fields = ", ".join(metric.fields)
                yield f"{name}: no event was counted; check its filter and its fields ({fields})"
            continue
        yield (
            f"{name}: {whole.distinct:,} distinct (95% bounds {whole.low:,} to {whole.high:,}) "
            f"in {_some(whole.events, 'event')}"
        )
        if metric.key:
            for each in (await counts.top(source, Range(), "distinct", _LISTED, 0)).items:
                yield f"  {each.distinct:>9,}  {each.key:.200}"
        about = await counts.describe(cluster, name)
        for window, late in about.late_events.items():
            if late:
                yield f"  {late:,} events came too late for their {window} window"
        if about.unkeyed_events:
            yield f"  {about.unkeyed_events:,} events had a key past max_keys, {about.max_keys:,}"


async def _alerts(cluster: Cluster) -> AsyncIterator[str]:
    listed = await alerts.list_alerts(cluster, AlertFilter(), 0, _LISTED_ALERTS)
    total = listed.firing + listed.resolved
    if total or cluster.status().streams["flows"].events:
        yield f"alerts: {total:,}"
    for alert in listed.items:
        yield f"  {alert.rule}: {alert.summary}"
    if total > len(listed.items):
        yield f"  and {total - len(listed.items):,} more"


async def _crawl(cluster: Cluster) -> AsyncIterator[str]:
    if (found := await pages.summary(cluster)).pages:
        yield (
            f"duplicates: {found.duplicates:,} of {_some(found.pages, 'page')} ({found.rate:.1%}), "
            f"in {_some(found.clusters, 'cluster')}"
        )
    if generation := await ranks.generation_of(cluster):
        yield f"ranks: {_some(generation.nodes, 'page')} and {_some(generation.edges, 'link')}"


def _unused(status: WorkerStatus) -> list[str]:
    lines = []
    for name, stream in status.streams.items():
        if stream.rejected:
            lines.append(f"{name}: {stream.rejected:,} rejected")
            recent = [each for each in status.recent_rejections if each.stream == name]
            lines += [f"  {each.source}: {each.reason}" for each in recent[:_LISTED]]
        if stream.skipped:
            reasons = "; ".join(f"{reason} ({count:,})" for reason, count in stream.skipped.items())
            lines.append(f"{name}: {sum(stream.skipped.values()):,} skipped: {reasons}")
    return lines


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _printable(text: str) -> str:
    """Input must not be able to drive the terminal."""
    return _CONTROLS.sub(lambda match: repr(match[0])[1:-1], text)
