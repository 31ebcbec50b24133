"""Files that other people made, against exact counts of them."""

import gzip
from collections import Counter, defaultdict

import pytest

from sketchstream.config.loading import build_config
from sketchstream.errors import SketchstreamError
from sketchstream.inputs.columns import read_column
from tests.support.reading import decode, ms, read
from tests.support.requirements import data_file

#: Events, and rows that are skipped on purpose.
ROWS = {
    "views/apache_logs.log.gz": (10_000, 0),
    "views/nasa_19950701.tsv.gz": (9_999, 0),
    "flows/aws-vpc-v2.log": (5, 2),
    "flows/desktop-day-1.zeek.log.gz": (5_663, 0),
    "flows/desktop-day-2.zeek.log.gz": (5_347, 0),
    "flows/goflow-v1.jsonl": (100, 0),
    "flows/goflow2-v2.jsonl": (1, 0),
    "flows/nmap.zeek.json.gz": (4_504, 0),
    "flows/normal-desktop.binetflow": (2_380, 18),
    "flows/normal-p2p.binetflow.gz": (9_797, 0),
    "flows/port-scan.zeek.json": (50, 0),
    "flows/suricata.eve.json.gz": (3_512, 0),
    "flows/syn-flood.nfdump.csv.gz": (1_264, 0),
    "flows/udp-backscatter.nfdump.csv": (387, 3),
    "flows/udp-sweep.bro.log": (360, 0),
}


def flows(name):
    return read(data_file(f"flows/{name}"), stream="flows").events


def peak(events, minutes, subject, element):
    """The most distinct elements of one subject in one aligned window."""
    seen = defaultdict(set)
    for event in events:
        seen[event[0] // (minutes * 60_000), *(event[at] for at in subject)].add(event[element])
    return max((len(elements), *key[1:]) for key, elements in seen.items())


def unanswered(name):
    return [event for event in flows(name) if event[6] == 0 and event[5] in ("tcp", "udp")]


@pytest.mark.parametrize("name", ROWS)
def test_a_file_gives_the_same_events_read_directly_sent_or_line_by_line(name):
    stream, path = name.split("/")[0], data_file(name)
    outcome = read(path, stream=stream)
    assert (len(outcome.events), outcome.skipped.total()) == ROWS[name]
    assert (outcome.rejections, outcome.warnings) == ([], [])
    assert outcome.bytes_read == path.stat().st_size
    assert decode(outcome.record_values, stream).events == outcome.events
    if "nasa" not in name:
        raw = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        by_line = decode(filter(None, raw.splitlines()), stream)
        assert (by_line.events, by_line.reasons) == (outcome.events, [])


@pytest.mark.parametrize(
    ("name", "clients"), [("apache_logs.log.gz", 1_753), ("nasa_19950701.tsv.gz", 936)]
)
def test_the_viewers_of_a_web_log_are_its_clients(name, clients):
    assert len({viewer for _, _, viewer in read(data_file(f"views/{name}")).events}) == clients


def test_the_excite_log_is_read_by_configuration_alone():
    path = data_file("views/excite-small.log")
    stream = {"columns": ["user", "time", "query"], "time_format": "%y%m%d%H%M%S"}
    metrics = {
        "users": {"stream": "searches", "count": "user"},
        "queries": {"stream": "searches", "key": "user", "count": "query"},
    }
    config = build_config({"streams": {"searches": stream}, "metrics": metrics})
    outcome = read(path, stream="searches", config=config)
    rows = [line.split("\t") for line in path.read_text().splitlines()]
    assert Counter(event[1:] for event in outcome.events) == Counter(
        (user, query.strip()) for user, _, query in rows
    )
    assert (len(rows), len({user for user, _, _ in rows})) == (4_501, 891)
    assert outcome.events[0][0] == ms("1997-09-16T10:54:32Z")
    with pytest.raises(SketchstreamError, match="--columns"):
        read(path)


def test_unanswered_attempts_tell_nmap_from_a_peer_to_peer_client():
    nmap = unanswered("nmap.zeek.json.gz")
    assert peak([each for each in nmap if each[4] == "443"], 5, (1,), 2) == (78, "172.16.1.11")
    assert peak(nmap, 5, (1, 2), 4)[:2] == (100, "172.16.1.11")
    assert peak(unanswered("normal-p2p.binetflow.gz"), 5, (1, 4), 2)[0] == 13


@pytest.mark.parametrize(
    ("name", "ports", "scanner"),
    [
        ("desktop-day-1.zeek.log.gz", 35, "104.152.52.193"),
        ("desktop-day-2.zeek.log.gz", 72, "51.89.192.233"),
        ("port-scan.zeek.json", 42, "192.168.1.9"),
    ],
)
def test_a_port_scans_probes_are_unanswered(name, ports, scanner):
    assert peak(unanswered(name), 5, (1, 2), 4)[:2] == (ports, scanner)


def test_the_sweep_and_the_flood_have_their_sizes():
    assert peak(unanswered("udp-sweep.bro.log"), 5, (1, 4), 2) == (139, "192.168.33.10", "16464")
    assert peak(flows("syn-flood.nfdump.csv.gz"), 1, (2,), 1) == (567, "172.20.10.2")


def test_backscatter_is_seen_as_port_unreachable():
    errors = [e for e in flows("udp-backscatter.nfdump.csv") if e[3:6] == ("3", "3", "icmp")]
    assert len({event[2] for event in errors}) == 185


@pytest.mark.parametrize(
    ("name", "column", "distinct"),
    [
        ("views/apache_logs.log.gz", "1", 1_753),
        ("views/apache_logs.log.gz", "viewer", 1_753),
        ("views/nasa_19950701.tsv.gz", "Host", 936),
        ("views/excite-small.log", "1", 891),
        ("flows/suricata.eve.json.gz", "timestamp", 1),
    ],
)
def test_a_column_is_read_by_name_or_number(name, column, distinct):
    columns = read_column(str(data_file(name)), column, build_config())
    assert len({value for each in columns for value in each.values()}) == distinct
