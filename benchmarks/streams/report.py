"""Keeps the latest figures in results.json, and writes them into the docs."""

import math
import os
import platform
import re
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from xml.sax.saxutils import escape

import msgspec

from benchmarks.streams.bench import Row
from benchmarks.streams.throughput import DEFAULT, FLOWS, MANY_ITEMS, RATE

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "benchmarks" / "results.json"


class Suite(msgspec.Struct):
    machine: str
    rows: list[Row]


def this_machine() -> str:
    named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{datetime.now(UTC):%Y-%m-%d}; {os.cpu_count()} cores of "
        f"{named[1] if named else platform.machine()}; Python {platform.python_version()}, "
        f"sketchstream {version('sketchstream')}, numba {version('numba')}"
    )


def figure(value: float) -> str:
    """Three significant digits."""
    places = 2 - math.floor(math.log10(abs(value))) if value else 0
    return f"{round(value, places):,.{min(2, max(0, places))}f}"


def markdown(suite: Suite) -> str:
    lines = ["| | Median | Lowest to highest | Runs |", "| --- | ---: | ---: | ---: |"]
    units = list(dict.fromkeys(row.unit for row in suite.rows))
    for row in sorted(suite.rows, key=lambda row: units.index(row.unit)):
        label = f"{row.label} ({row.note})" if row.note else row.label
        spread = f"{figure(min(row.values))} to {figure(max(row.values))} | {len(row.values)}"
        median = f"{figure(row.median)}{'' if row.unit in '×%' else ' '}{row.unit}"
        lines.append(f"| {label} | {median} | {spread if len(row.values) > 1 else ' | '} |")
    return "\n".join([*lines, "", f"Measured {suite.machine}."])


def chart(rows: list[Row]) -> str:
    rows = sorted((row for row in rows if row.unit == RATE), key=lambda row: -row.median)
    scale, height = 380 / max(max(row.values) for row in rows), 30 * len(rows) + 50
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 780 {height}" role="img" '
        'font-family="sans-serif" font-size="14"><rect width="100%" height="100%" fill="#fff"/>',
        '<text x="16" y="24" font-weight="bold">Events a second from Kafka, on one core '
        "(median, with the lowest and highest run)</text>",
    ]
    for at, row in enumerate(rows):
        y, low, high = 42 + 30 * at, 290 + scale * min(row.values), 290 + scale * max(row.values)
        colour = "#2563eb" if row.label.startswith("sketchstream") else "#94a3b8"
        parts.append(
            f'<text x="280" y="{y + 15}" text-anchor="end">{escape(row.label)}</text>'
            f'<rect x="290" y="{y}" width="{scale * row.median:.1f}" height="20" fill="{colour}"/>'
            f'<path d="M{low:.1f} {y + 10}H{high:.1f}" stroke="#0f172a"/>'
            f'<text x="{high + 8:.1f}" y="{y + 15}">{figure(row.median)}</text>'
        )
    return "\n".join([*parts, "</svg>\n"])


def store(measured: dict[str, Suite]) -> None:
    """Replace these suites' figures, and write every table again."""
    stored = RESULTS.read_bytes() if RESULTS.exists() else b"{}"
    suites = msgspec.json.decode(stored, type=dict[str, Suite]) | measured
    RESULTS.write_bytes(msgspec.json.format(msgspec.json.encode(suites), indent=1) + b"\n")
    for name, suite in suites.items():
        _replace(ROOT / "docs" / "benchmarks.md", name, markdown(suite))
    if "kafka" in suites:
        (ROOT / "docs" / "benchmarks.svg").write_text(chart(suites["kafka"].rows))
        _replace(ROOT / "docs/reference/sizing.md", "sizing", _sizing(suites["kafka"].rows))


def _sizing(rows: list[Row]) -> str:
    """Ten million events a second, with every worker at half of its top rate."""
    medians = {row.label: row.median for row in rows}
    lines = [
        "| Workload | Workers (cores) | `partitions` | Memory in all | Into the brokers |",
        "| --- | ---: | ---: | ---: | ---: |",
    ]
    for label in (DEFAULT, MANY_ITEMS, FLOWS):
        workers = math.ceil(10_000_000 / (medians[label] / 2))
        gib = workers * medians[f"Peak memory: {label}"] / 1024
        written_mb = 10 * medians[f"Written to the broker per event: {label}"]
        name = label.removeprefix("sketchstream, ").capitalize()
        partitions = 2 ** math.ceil(math.log2(workers))
        lines.append(
            f"| {name} | {workers} | {partitions} | {gib:.0f} GiB | {written_mb:.0f} MB/s |"
        )
    return "\n".join(lines)


def _replace(page: Path, name: str, text: str) -> None:
    before, start, rest = page.read_text().partition(f"<!-- {name} -->\n")
    _, end, after = rest.partition(f"<!-- /{name} -->")
    if not end:
        raise SystemExit(f"{page} has no place for the table {name!r}")
    page.write_text(f"{before}{start}{text}\n{end}{after}")
