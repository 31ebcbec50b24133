"""What a run found, for the person at the terminal."""

import re
import sys
from pathlib import Path

from sketchstream.streams.cluster import Cluster
from sketchstream.streams.status import WorkerStatus

_LISTED = 3
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]")


async def print_summary(cluster: Cluster, out: Path | None) -> None:
    """Results go to standard output, and what was not used to standard error."""
    status = cluster.status()
    read = [f"{each.events:,} from {name}" for name, each in status.streams.items() if each.events]
    print(f"Events read: {', '.join(read) or 'none'}")
    for name, stream in status.streams.items():
        for choice in stream.choices:
            print(printable(f"  {name} read as {choice.describe()}"))
    for summarize in cluster.topology.summaries:
        async for line in summarize(cluster):
            print(printable(line))
    if out:
        print(f"Results are in {out}")
    print(end="", flush=True)
    for line in _unused(status):
        print(printable(line), file=sys.stderr)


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
        lines += [each.advice for each in stream.choices if each.advice][:1]
    return lines


def printable(text: str) -> str:
    """Input must not be able to drive the terminal."""
    return _CONTROLS.sub(lambda match: repr(match[0])[1:-1], text)
