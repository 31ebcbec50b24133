import ipaddress
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchstream.config.loading import build_config
from sketchstream.inputs.batches import Records
from sketchstream.inputs.decoding import decoder_for
from sketchstream.inputs.flows.values import ACK, FIN, PSH, RST, SYN
from tests.support.input_samples import ARGUS, END_MS, NFDUMP, SAME_FLOW, TUPLE, ZEEK
from tests.support.reading import NOW_MS, configured, decode

DECODE = decoder_for(build_config(), "flows")


def flow(**fields):
    return json.dumps({"src_ip": "10.0.0.5", "dst_ip": "10.0.1.9", **fields})


@pytest.mark.parametrize("name", SAME_FLOW)
def test_every_format_gives_the_same_flow(name):
    value, evidence = SAME_FLOW[name]
    outcome = decode([value], "flows")
    assert (outcome.events, outcome.reasons) == ([(END_MS, *TUPLE, *evidence)], [])


@pytest.mark.parametrize(
    ("fields", "answered", "flags"),
    [
        ({"conn_state": "SF", "history": "ShADadFf"}, 1, SYN | ACK | PSH | FIN),
        ({"conn_state": "RSTO", "history": "ShR"}, 1, SYN | RST),
        ({"conn_state": "OTH", "history": "Ar", "resp_pkts": 1}, 0, ACK),
        ({"conn_state": "S1"}, 1, -1),
        ({"conn_state": "OTH", "proto": "icmp", "resp_pkts": 1}, 1, -1),
        ({"conn_state": "S0", "proto": "udp", "history": "D"}, 0, -1),
        ({"State": "FSPA_FSRPA", "Dir": "->"}, 1, FIN | SYN | PSH | ACK),
        ({"State": "S_", "Dir": "->"}, 0, SYN),
        ({"State": "REQ", "Dir": "->"}, 0, -1),
        ({"State": "RST", "Dir": "->", "TotPkts": 2}, 0, -1),
        ({"State": "RST", "Dir": "->", "TotPkts": 40}, 1, -1),
        ({"State": "CON", "Dir": "<->", "proto": "udp"}, 1, -1),
        (
            {"flow": {"pkts_toclient": 3}, "tcp": {"tcp_flags_ts": "1b", "tcp_flags_tc": "1b"}},
            1,
            27,
        ),
        ({"flow": {"pkts_toclient": 0}, "proto": "UDP"}, 0, -1),
    ],
)
def test_each_tools_evidence_says_whether_a_flow_was_answered(fields, answered, flags):
    [event] = decode([flow(**{"proto": "tcp", **fields})], "flows").events
    assert event[-2:] == (answered, flags)


@pytest.mark.parametrize(
    "value",
    [
        flow(proto="icmp", src_port=3, dst_port=13),
        flow(proto=1, IcmpType=3, IcmpCode=13),
        NFDUMP.format("0,781,ICMP,........"),
        NFDUMP.format("0,3.13,ICMP,........"),
        ARGUS.format("icmp,10.0.0.5,0x0d03,   ->,10.0.1.9,0x4e1a,URFIL"),
    ],
)
def test_icmp_has_its_type_and_code_in_place_of_ports(value):
    [event] = decode([value], "flows").events
    assert event[3:6] == ("3", "13", "icmp")


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        ('{"event_type":"stats","stats":{}}', "another event type"),
        ('{"event_type":"dns","src_ip":"10.0.0.5","dest_ip":"10.0.1.9"}', "another event type"),
        ('{"id.orig_h":"10.0.0.5","id.resp_h":"10.0.1.9","trans_id":7}', "another event type"),
        ("2 123456789010 eni-1 - - - - - - - 1710428600 1710428645 - NODATA", "NODATA or SKIPDATA"),
        (ARGUS.format("arp,10.0.0.5,,  who,10.0.1.9,,CON"), "not an IP flow"),
        ("#path\tconn", "record without events"),
        ("387,213719,387,12096,2,552", "record without events"),
    ],
)
def test_what_is_no_flow_is_counted_and_not_rejected(value, reason):
    outcome = decode([value], "flows")
    assert (outcome.events, outcome.reasons, outcome.skipped) == ([], [], {reason: 1})


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"src_ip": None}, "--field src_ip=NAME"),
        ({"dst_ip": "a.example"}, "dst_ip 'a.example' is not an IP address"),
        ({"src_port": 65536}, "src_port '65536' is not a port number"),
        ({"dst_port": -1}, "dst_port '-1' is not a port number"),
        ({"dst_port": [22]}, "dst_port is missing, empty or not a plain value"),
        ({"proto": 256}, "proto '256' is not"),
        ({"proto": "tcp!"}, "proto 'tcp!' is not"),
        ({"ts": float("nan")}, "the time is empty"),
        ({"answered": "maybe"}, "answered 'maybe' is not true or false"),
    ],
)
def test_an_unreadable_field_is_named(fields, reason):
    outcome = decode([flow(**fields), flow()], "flows")
    assert len(outcome.events) == 1
    assert [reason in each for each in outcome.reasons] == [True]


GROUPS = st.lists(st.sampled_from([0, 0, 0, 1, 0xABC, 0xFFFF]), min_size=8, max_size=8)
ADDRESSES = st.ip_addresses() | GROUPS.map(
    lambda groups: ipaddress.ip_address(":".join(f"{group:x}" for group in groups))
)
NEAR_ADDRESSES = st.lists(
    st.sampled_from(
        [":", ":", "::", "1:", "0:0:", "aB:", "12345", "f", "1.2.3.4", ".", "01", "256"]
    ),
    min_size=1,
    max_size=9,
).map("".join)


@settings(max_examples=600)
@given(ADDRESSES.map(str) | ADDRESSES.map(lambda each: each.exploded.upper()) | NEAR_ADDRESSES)
def test_addresses_are_read_and_spelled_as_the_standard_library_does(text):
    batch = DECODE(Records.of("t/0", [flow(src_ip=text).encode()], NOW_MS)).batch
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        assert len(batch.times_ms) == 0
        return
    address = getattr(address, "ipv4_mapped", None) or address
    number = int(address) | (0xFFFF << 32 if address.version == 4 else 0)
    assert (int(batch.src_high[0]), int(batch.src_low[0])) == divmod(number, 2**64)
    assert batch.column("src_ip").value(0).decode() == str(address)


def test_naming_the_tool_reads_its_default_columns_where_detection_cannot():
    row = "1710428645,1.5,tcp,10.0.0.5,40000,->,10.0.1.9,22,S_RA"
    assert decode([row], "flows").events == []
    named = decode([row], "flows", configured("flows", format="argus"))
    assert named.events == [(END_MS, *TUPLE, 0, SYN)]


def test_a_metric_can_read_any_other_field_of_a_flow():
    metric = {"stream": "flows", "key": ["service", "answered"], "count": "src_ip"}
    values = [ZEEK.format("T\tF\t").encode(), flow(service="dns").encode()]
    decoder = decoder_for(build_config({"metrics": {"services": metric}}), "flows")
    batch = decoder(Records.of("t/0", values, NOW_MS)).batch
    assert batch.column("service").values() == [b"", b"dns"]
    assert batch.column("answered").values() == [b"false", b""]


def test_services_whose_names_start_alike_have_their_own_ports():
    names = ["netbios-ns", "netbios-dgm", "netbios-ssn", "netbios-x"]
    outcome = decode([flow(dst_port=name) for name in names], "flows")
    assert [event[4] for event in outcome.events] == ["137", "138", "139"]
    assert ["ra -n" in reason for reason in outcome.reasons] == [True]


@pytest.mark.parametrize(
    ("value", "volume"),
    [
        (flow(), (-1, -1, 1)),
        (flow(packets=3, bytes="180", sampling_rate=1000), (3, 180, 1000)),
        (flow(packets="many", sampling_rate=0), (-1, -1, 1)),
        (flow(flow={"pkts_toserver": 2, "bytes_toserver": 120, "pkts_toclient": 9}), (2, 120, 1)),
        *((SAME_FLOW[name][0], (1, 60, 1)) for name in ("Zeek", "nfdump", "VPC, accepted")),
    ],
)
def test_a_flow_has_its_senders_packets_and_bytes_and_the_sampling_rate(value, volume):
    batch = DECODE(Records.of("t/0", [value.encode()], NOW_MS)).batch
    assert (batch.packets[0], batch.bytes[0], batch.sampling_rate[0]) == volume
