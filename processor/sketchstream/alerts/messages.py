"""What is sent to the alerts stage. Arrays travel as little-endian bytes."""

import msgspec
import numpy as np

from sketchstream.alerts.triage.reports import Report
from sketchstream.streams.contract import ALL_ROWS

STAGE = "alerts"


class FlowSection(msgspec.Struct, array_like=True, tag=0):
    """Flows, as `flow_rows` lays them out."""

    #: The rule that each bit of a row stands for.
    rules: list[str]
    stride: int
    words: bytes


class MetricSection(msgspec.Struct, array_like=True, tag=1):
    """The rows of one rule on a metric."""

    rule: str
    #: Four columns of int64, one after another: key, element, time, and the label's length.
    columns: bytes
    labels: bytes


class Events(msgspec.Struct, array_like=True, tag=0):
    """A shard's part of a batch. Every shard gets one, since silence is evidence too."""

    stream: str
    #: Of the whole batch: the minutes that it has events in, and whether it lists replies.
    minutes: list[int]
    has_replies: bool
    sections: list[FlowSection | MetricSection]
    #: If there are several sections, the record of each one's rows, as uint32.
    records: list[bytes]

    def rows_by_section(self, rows: slice) -> list[slice]:
        """Each section's share of some rows of all, which are in the order of their records."""
        if rows == ALL_ROWS or not self.records:
            return [rows] * len(self.sections)
        records = [np.frombuffer(each, "<u4") for each in self.records]
        wanted = np.sort(np.concatenate(records))[rows]
        return [
            slice(each.searchsorted(wanted[0]), each.searchsorted(wanted[-1], "right"))
            for each in records
        ]


class DeliveryReceipt(msgspec.Struct, array_like=True, tag=1):
    """A receiver is done with every notification before `end`."""

    receiver: str
    end: int
    #: How many it has refused since the last receipt.
    refused: int = 0


class SharedReport(msgspec.Struct, array_like=True, tag=2):
    """From another shard: a report that is this one's to keep, or that bears on its subjects."""

    report: Report


DECODER = msgspec.msgpack.Decoder(Events | DeliveryReceipt | SharedReport)
