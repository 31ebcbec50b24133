"""What every suite is given, and what it gives back."""

import functools
import statistics
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from benchmarks.streams.workloads import Workload, write_flows, write_views

MINUTES_ONLY = '[metrics.viewers]\nwindows = ["1m"]\n'


class Row(msgspec.Struct):
    """One figure, with a value for each run."""

    label: str
    unit: str
    values: list[float] = []
    note: str = ""

    @property
    def median(self) -> float:
        return statistics.median(self.values)


@dataclass
class Table:
    rows: dict[str, Row] = field(default_factory=dict)

    def add(self, label: str, unit: str, value: float, note: str = "") -> None:
        self.rows.setdefault(label, Row(label, unit, [], note)).values.append(
            round(float(value), 3)
        )
        print(f"  {label}: {value:,.2f} {unit}", flush=True)

    def ratio(self, label: str, over: str, under: str) -> None:
        """Within each run, since a machine's speed drifts. Only where both rows were measured."""
        if over in self.rows and under in self.rows:
            for above, below in zip(self.rows[over].values, self.rows[under].values, strict=True):
                self.add(label, "×", above / below)


@dataclass
class Bench:
    folder: Path
    events: int
    runs: int
    with_peers: bool
    #: How long the suites that hold a steady load last, against their full length.
    time_scale: float

    @functools.cached_property
    def views(self) -> Workload:
        return write_views(self.folder / "views.jsonl", self.events)

    @functools.cached_property
    def many_items(self) -> Workload:
        return write_views(self.folder / "many-items.jsonl", self.events, items=1_000_000)

    @functools.cached_property
    def flows(self) -> Workload:
        return write_flows(self.folder / "flows.jsonl", self.events)
