"""What decoding costs per event, for each format, from Kafka records and from a file.

python -m benchmarks.decoding [--tiny] [--kafka]

With --kafka: a worker's rate through a local broker, against that of the same events as JSON.
"""

import argparse
import io
import json
import socket
import statistics
import tempfile
import time
import uuid
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import fastavro
import msgspec
import numpy as np

from benchmarks.streams import product
from benchmarks.streams.processes import CORES, Broker, local_broker, wait_for
from benchmarks.streams.workloads import Answer, Workload
from sketchstream.config import Config
from sketchstream.config.loading import build_config
from sketchstream.inputs.batches import Records
from sketchstream.inputs.decoding import decoder_for
from sketchstream.inputs.files import FileReader
from tests.support.schema_registry import running_registry

START_S = 1_700_000_000
RECORDS_PER_BATCH = 10_000
REPEATS = 5
KAFKA_REPEATS = 20
_SEPARATOR = b"@end@"


class Case(NamedTuple):
    stream: str
    #: Its fields are those of `lines_of`.
    template: str
    header: str = ""
    #: Makes a record of a line.
    pack: Callable[[bytes], bytes] = bytes
    #: The case that has the same events as plain JSON.
    as_json: str | None = None


AVRO_VIEW = {
    "type": "record",
    "name": "View",
    "fields": [
        {"name": "ts", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "item", "type": "string"},
        {"name": "viewer", "type": ["null", "string"]},
    ],
}
_PARSED_VIEW = fastavro.parse_schema(AVRO_VIEW)
_GOFLOW_FIELDS = {
    "type": 1,
    "sampling_rate": 3,
    "src_addr": 6,
    "dst_addr": 7,
    "bytes": 9,
    "packets": 10,
    "proto": 20,
    "src_port": 21,
    "dst_port": 22,
    "tcp_flags": 26,
    "time_received_ns": 110,
    "time_flow_end_ns": 112,
}


def in_filebeat(line: bytes) -> bytes:
    envelope = {
        "@timestamp": "2023-11-14T22:13:20.000Z",
        "message": line.decode(),
        "log": {"offset": 7, "file": {"path": "/var/log/input.log"}},
        "host": {"name": "web-1"},
    }
    return msgspec.json.encode(envelope)


def as_avro(line: bytes) -> bytes:
    """In Confluent's frame, as the registry's first schema."""
    out = io.BytesIO()
    fastavro.schemaless_writer(out, _PARSED_VIEW, msgspec.json.decode(line))
    return b"\0\0\0\0\1" + out.getvalue()


def as_goflow(line: bytes) -> bytes:
    message = b""
    for name, value in msgspec.json.decode(line).items():
        if isinstance(value, str):
            message += _varint(_GOFLOW_FIELDS[name] * 8 + 2) + b"\4" + socket.inet_aton(value)
        else:
            message += _varint(_GOFLOW_FIELDS[name] * 8) + _varint(value)
    return _varint(len(message)) + message


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


CASES = {
    "JSON view, ISO time": Case("views", '{{"ts":"{iso}","item":"v{item}","viewer":"u{viewer}"}}'),
    "JSON view, epoch": Case(
        "views", '{{"ts": {epoch}, "item": "v{item}", "viewer": "u{viewer}"}}'
    ),
    "JSON view, escaped text": Case(
        "views", '{{"ts":{epoch},"item":"\\/caf\\u00e9\\/{item}","viewer":"u{viewer}"}}'
    ),
    "CSV view": Case("views", "{iso},u{viewer},/v/{item}", "time,user,page\n"),
    "Access log": Case(
        "views",
        '{ip} - - [{logged}] "GET /v/{item}?from=feed HTTP/1.1" 200 5120 "https://a.example/" '
        '"Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"',
    ),
    "JSON flow": Case(
        "flows",
        '{{"ts":{epoch},"src_ip":"{ip}","dst_ip":"10.0.1.9","src_port":{port},"dst_port":443,'
        '"proto":"tcp","answered":true}}',
    ),
    "Zeek JSON": Case(
        "flows",
        '{{"ts":{epoch},"uid":"C{viewer}","id.orig_h":"{ip}","id.orig_p":{port},'
        '"id.resp_h":"10.0.1.9","id.resp_p":443,"proto":"tcp","service":"ssl","duration":1.25,'
        '"orig_bytes":900,"resp_bytes":4000,"conn_state":"SF","missed_bytes":0,'
        '"history":"ShADadFf","orig_pkts":9,"orig_ip_bytes":1400,"resp_pkts":8,'
        '"resp_ip_bytes":4400}}',
    ),
    "Zeek TSV": Case(
        "flows",
        "{epoch}\tC{viewer}\t{ip}\t{port}\t10.0.1.9\t443\ttcp\tssl\t1.25\t900\t4000\tSF\tT\tF\t0\t"
        "ShADadFf\t9\t1400\t8\t4400\t-",
    ),
    "JSON view, milliseconds": Case("views", '{{"ts":{ms},"item":"/v/{item}","viewer":"{ip}"}}'),
    "goflow2 JSON": Case(
        "flows",
        '{{"type":4,"sampling_rate":1,"src_addr":"{ip}","dst_addr":"10.0.1.9","bytes":1400,'
        '"packets":9,"proto":6,"src_port":{port},"dst_port":443,"tcp_flags":27,'
        '"time_received_ns":{ms}000000,"time_flow_end_ns":{ms}000000}}',
    ),
}
for _name, _line, _pack, _as_json in [
    ("Access log", "Access log", bytes, "JSON view, milliseconds"),
    ("Access log in Filebeat", "Access log", in_filebeat, "JSON view, milliseconds"),
    ("Avro view", "JSON view, milliseconds", as_avro, "JSON view, milliseconds"),
    ("Zeek TSV", "Zeek TSV", bytes, "JSON flow"),
    ("Zeek TSV in Filebeat", "Zeek TSV", in_filebeat, "JSON flow"),
    ("goflow2 Protobuf", "goflow2 JSON", as_goflow, "goflow2 JSON"),
]:
    CASES[_name] = CASES[_line]._replace(pack=_pack, as_json=_as_json)


def lines_of(case: Case, count: int) -> list[bytes]:
    random = np.random.default_rng(1)
    items = random.zipf(1.2, count) % 10_000
    viewers = random.integers(0, 10**6, count)
    lines = []
    for index, (item, viewer) in enumerate(zip(items.tolist(), viewers.tolist(), strict=True)):
        moment = datetime.fromtimestamp(START_S + index / 10_000, UTC)
        line = case.template.format(
            iso=moment.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            epoch=f"{moment.timestamp():.3f}",
            ms=START_S * 1000 + index // 10,
            logged=moment.strftime("%d/%b/%Y:%H:%M:%S +0000"),
            item=item,
            viewer=viewer,
            ip=f"10.{viewer >> 16}.{viewer >> 8 & 255}.{viewer & 255}",
            port=1024 + viewer % 60_000,
        )
        lines.append(case.pack(line.encode()))
    return lines


def nanoseconds_each(decode_all: Callable[[], int], count: int) -> float:
    """The median of the CPU times, after one run to warm up."""
    spent = []
    for _ in range(1 + REPEATS):
        before = time.process_time_ns()
        if (events := decode_all()) != count:
            raise SystemExit(f"decoded {events} events of {count}")
        spent.append(time.process_time_ns() - before)
    return statistics.median(spent[1:]) / count


def from_records(config: Config, case: Case, lines: list[bytes]) -> float:
    decode = decoder_for(config, case.stream, patience_s=10)
    batches = [
        Records.of("topic/0", lines[at : at + RECORDS_PER_BATCH], time.time_ns() // 10**6)
        for at in range(0, len(lines), RECORDS_PER_BATCH)
    ]
    return nanoseconds_each(
        lambda: sum(len(decode(each).batch.times_ms) for each in batches), len(lines)
    )


def from_file(config: Config, case: Case, lines: list[bytes]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "events")
        path.write_bytes(case.header.encode() + b"\n".join(lines) + b"\n")

        def read() -> int:
            chunks = FileReader(config, case.stream).read(str(path))
            return sum(len(chunk.decoded.batch.times_ms) for chunk in chunks)

        return nanoseconds_each(read, len(lines))


def through_kafka(
    broker: Broker, folder: Path, registry_url: str, case: Case, count: int
) -> tuple[float, float]:
    """Events a second, of the clock and of the worker's CPU, over a backlog of one a record."""
    path = folder / "records"
    path.write_bytes(b"".join(line + _SEPARATOR for line in lines_of(case, count)) * KAFKA_REPEATS)
    topic = f"formats-{uuid.uuid4().hex[:8]}"
    broker.create(topic)
    broker.load(topic, path, "-D", _SEPARATOR.decode())
    settings = f'[registry]\nurl = "{registry_url}"\n[streams.{case.stream}]\ntopic = "{topic}"\n'
    workload = Workload(case.stream, path, Answer(count * KAFKA_REPEATS))
    with product.workers(broker, folder, settings) as cluster:
        wait_for("the first event", lambda: cluster.read(case.stream), 0.02)
        events = workload.exact.events - cluster.read(case.stream)
        began = time.perf_counter()
        cpu_before = cluster.cpu_seconds()
        cluster.wait_until_counted(workload)
        seconds = time.perf_counter() - began
        cpu_seconds = max(cluster.cpu_seconds() - cpu_before, 0.01)
    broker.delete(topic)
    return events / seconds, events / cpu_seconds


def report_kafka(registry_url: str, count: int) -> None:
    compared = {name: case.as_json for name, case in CASES.items() if case.as_json}
    print(f"{'format':<26}{'events/s':>12}{'per CPU s':>12}{'against JSON, by each':>24}")
    with (
        tempfile.TemporaryDirectory() as folder,
        local_broker(Path(folder, "kafka"), CORES[:1]) as broker,
    ):
        rates = {}
        for name in dict.fromkeys(each for pair in compared.items() for each in pair[::-1]):
            rates[name] = np.array(
                through_kafka(broker, Path(folder), registry_url, CASES[name], count)
            )
            shares = rates[name] / rates[compared.get(name, name)]
            print(
                f"{name:<26}{rates[name][0]:>12,.0f}{rates[name][1]:>12,.0f}{shares[0]:>18.2f}{shares[1]:>6.2f}",
                flush=True,
            )


def report_decoding(registry_url: str, count: int) -> None:
    config = build_config({"registry": {"url": registry_url}})
    print(f"CPU nanoseconds an event: the median of {REPEATS} runs over {count:,} generated events")
    print(f"{'format':<26}{'bytes':>6}{'file':>8}{'one event a record':>20}")
    for name, case in CASES.items():
        lines = lines_of(case, count)
        records = "-" if case.header else f"{from_records(config, case, lines):.0f}"
        size = sum(map(len, lines)) / count
        print(f"{name:<26}{size:>6.0f}{from_file(config, case, lines):>8.0f}{records:>20}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true")
    parser.add_argument("--kafka", action="store_true")
    options = parser.parse_args()
    with running_registry() as registry:
        registry.register("views", {"schema": json.dumps(AVRO_VIEW)})
        report = report_kafka if options.kafka else report_decoding
        report(registry.url, 1000 if options.tiny else 100_000)


if __name__ == "__main__":
    main()
