"""Reading records and files into plain values that tests can compare."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime

from sketchstream.config.loading import build_config
from sketchstream.inputs.batches import FlowBatch, PageBatch, Records
from sketchstream.inputs.decoding import decoder_for
from sketchstream.inputs.files import FileReader


def ms(iso):
    return round(datetime.fromisoformat(iso).timestamp() * 1000)


NOW_MS = ms("2025-06-01T00:00:00Z")


def configured(stream="views", limits=None, **settings):
    return build_config({"streams": {stream: settings}, "limits": limits or {}})


@dataclass
class Outcome:
    #: (time, *the metrics' fields); for flows (time, five-tuple, answered, flags); for pages URLs.
    events: list = field(default_factory=list)
    rejections: list = field(default_factory=list)
    skipped: Counter = field(default_factory=Counter)
    warnings: list = field(default_factory=list)
    positions: dict = field(default_factory=dict)
    record_values: list = field(default_factory=list)
    bytes_read: int = 0

    @property
    def reasons(self):
        return [each.reason for each in self.rejections]

    def add(self, decoded, config, stream):
        self.events += _events(decoded.batch, config, stream)
        self.rejections += decoded.rejections
        self.skipped += decoded.skipped
        return self

    def add_chunks(self, chunks, config, stream):
        for chunk in chunks:
            self.add(chunk.decoded, config, stream)
            self.warnings += chunk.warnings
            self.positions.update([chunk.position] if chunk.position else [])
            self.record_values += chunk.record_values()
            self.bytes_read += chunk.bytes_read
        return self


def _events(batch, config, stream):
    if isinstance(batch, PageBatch):
        return [page.url for page in batch.pages]
    fields = dict.fromkeys(f for each in config.metrics_of(stream).values() for f in each.fields)
    numbers = []
    if isinstance(batch, FlowBatch):
        fields = ("src_ip", "dst_ip", "src_port", "dst_port", "proto")
        numbers = [batch.answered.tolist(), batch.tcp_flags.tolist()]
    texts = [[value.decode() for value in batch.column(name).values()] for name in fields]
    return list(zip(batch.times_ms.tolist(), *texts, *numbers, strict=True))


def decode(values, stream="views", config=None):
    """Kafka records, written and arriving at `NOW_MS`."""
    config = config or build_config()
    values = [value.encode() if isinstance(value, str) else value for value in values]
    decoded = decoder_for(config, stream)(Records.of("topic/0", values, NOW_MS))
    return Outcome().add(decoded, config, stream)


def read(*paths, stream="views", config=None, positions=None):
    config = config or build_config()
    reader = FileReader(config, stream, (positions or {}).values())
    outcome = Outcome(positions=dict(positions or {}))
    for path in paths:
        outcome.add_chunks(reader.read(str(path)), config, stream)
    return outcome


def view_lines(first, last):
    line = b'{"ts":%d,"item":"video-%d","viewer":"user-%d"}\n'
    return b"".join(line % (1_700_000_000 + n, n % 7, n) for n in range(first, last))


def viewer_numbers(outcome):
    return [int(viewer.removeprefix("user-")) for _, _, viewer in outcome.events]


def append(path, text):
    with path.open("ab") as file:
        file.write(text)
