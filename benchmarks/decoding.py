"""What decoding costs per event, for each text format, from Kafka records and from a file.

python -m benchmarks.decoding [--tiny]
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sketchstream.config import Config
from sketchstream.config.loading import build_config
from sketchstream.inputs.batches import Records
from sketchstream.inputs.decoding import decoder_for
from sketchstream.inputs.files import FileReader

START_S = 1_700_000_000
RECORDS_PER_BATCH = 10_000
REPEATS = 5


class Case(NamedTuple):
    stream: str
    #: Its fields are those of `lines_of`.
    template: str
    header: str = ""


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
}


def lines_of(case: Case, count: int) -> list[bytes]:
    random = np.random.default_rng(1)
    items, viewers = random.zipf(1.2, count) % 10_000, random.integers(0, 10**6, count)
    lines = []
    for index, (item, viewer) in enumerate(zip(items.tolist(), viewers.tolist(), strict=True)):
        moment = datetime.fromtimestamp(START_S + index / 10_000, UTC)
        line = case.template.format(
            iso=moment.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            epoch=f"{moment.timestamp():.3f}",
            logged=moment.strftime("%d/%b/%Y:%H:%M:%S +0000"),
            item=item,
            viewer=viewer,
            ip=f"10.{viewer >> 16}.{viewer >> 8 & 255}.{viewer & 255}",
            port=1024 + viewer % 60_000,
        )
        lines.append(line.encode())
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
    decode = decoder_for(config, case.stream)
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true")
    count = 1000 if parser.parse_args().tiny else 100_000
    config = build_config()
    print(f"CPU nanoseconds an event: the median of {REPEATS} runs over {count:,} generated events")
    print(f"{'format':<26}{'bytes':>6}{'file':>8}{'one event a record':>20}")
    for name, case in CASES.items():
        lines = lines_of(case, count)
        records = "-" if case.header else f"{from_records(config, case, lines):.0f}"
        size = sum(map(len, lines)) / count
        print(f"{name:<26}{size:>6.0f}{from_file(config, case, lines):>8.0f}{records:>20}")


if __name__ == "__main__":
    main()
