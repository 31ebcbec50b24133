"""Wrappers, which compose, and the variants of producers' output."""

import base64
import gzip
import json
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchstream.config.loading import build_config
from sketchstream.inputs.files import read_body
from tests.inputs.test_damaged_input import damaged
from tests.support.reading import NOW_MS, Outcome, configured, decode, ms

AT = "2024-03-14T15:04:05Z"
VIEW = (ms(AT), "/a", "192.0.2.7")
ACCESS = '192.0.2.7 - - [14/Mar/2024:15:04:05 +0000] "GET /a?b=\\"c HTTP/1.1" 200 5 "-" "<ü😀>"'
HAPROXY = (
    "192.0.2.7:33317 [14/Mar/2024:15:04:05.000] in~ b/s 1/0/3/6/+9 200 27 - - ---- 1/1/1/1/0 0/0 "
    '{a.example} {} "GET https://a.example/a?b HTTP/2.0"'
)
EVENT = json.dumps({"ts": AT, "item": "/a", "viewer": "192.0.2.7"})
WRAPPERS = {
    "Docker": lambda text: json.dumps({"log": text + "\n", "stream": "stdout", "time": AT}),
    "Vector": lambda text: json.dumps({"file": "/f", "host": "web", "message": text}),
    "Logstash": lambda text: json.dumps(
        {"@version": "1", "host": "w", "path": "/f", "message": text}
    ),
    "CloudWatch": lambda text: json.dumps({"logEvents": [{"id": "1", "message": text}]}),
    "Connect": lambda text: json.dumps({"schema": {"type": "string"}, "payload": text}),
    "CloudEvents": lambda text: json.dumps({"specversion": "1.0", "source": "s", "data": text}),
    "Lambda": lambda text: json.dumps(
        {"awslogs": {"data": base64.b64encode(gzip.compress(text.encode())).decode()}}
    ),
    "OTLP": lambda text: json.dumps(
        {"logRecords": [{"timeUnixNano": "1", "body": {"stringValue": text}}]}
    ),
    "CRI": lambda text: f"2020-01-01T00:00:00.123456789Z stdout F {text}",
    "syslog": lambda text: f"Jan  1 00:00:00 web-1 app[7]: {text}",
    "RFC 5424": lambda text: f'<14>1 2020-01-01T00:00:00Z web app 7 - [x@1 a="b"] {text}',
    "Compose": lambda text: f"web-1  | {text}",
}
VIEWS = {
    "HAProxy to stdout": HAPROXY,
    "HAProxy with a tag alone": f"haproxy[1]: {HAPROXY}",
    "Istio": f'[{AT}] "GET /a HTTP/1.1" 200 - via_upstream - "-" 0 5 1 1 "-" "curl" "id" "a:80" '
    '"10.0.0.1:80" inbound|80|| 127.0.0.6:5 10.0.0.1:80 192.0.2.7:4 - default',
    "classic ELB": f"{AT} lb 192.0.2.7:28 10.0.0.1:80 0.1 0.1 0.1 200 200 0 29 "
    '"GET http://a.example:80/a?b HTTP/1.1" "curl/7" - -',
    "Heroku's drain": f"83 <158>1 {AT} host heroku router - at=info method=GET "
    'path="/a?b" fwd="192.0.2.7,10.0.0.1" dyno=web.1 status=200',
    "logfmt": f'time={AT} msg="a \\"b\\" user=c" path=/a client_ip=192.0.2.7:80',
    "Filebeat's nginx module": json.dumps(
        {
            "@timestamp": AT,
            "url": {"original": "/a?b"},
            "source": {"address": "192.0.2.7"},
            "user": {"name": "-"},
        }
    ),
    "CloudFront as JSON": json.dumps(
        {
            "date": AT[:10],
            "time": AT[11:19],
            "x-edge-location": "FRA",
            "c-ip": "192.0.2.7",
            "cs-uri-stem": "/a",
        }
    ),
    "Debezium in Connect": json.dumps(
        {
            "schema": {},
            "payload": {
                "op": "c",
                "source": {"ts_ms": VIEW[0]},
                "after": {"item": "/a", "viewer": "192.0.2.7"},
            },
        }
    ),
    "any column": json.dumps(
        {"ts": AT, "item": "GET /a?b HTTP/1.1", "viewer": "192.0.2.7:5, 10.0.0.1"}
    ),
}
TUPLE = (ms(AT), "10.0.0.5", "10.0.1.9", "40000", "22", "tcp")
EPOCH = ms(AT) // 1000
FLOWS = {
    "pmacct with no end": (
        json.dumps(
            {
                "event_type": "purge",
                "ip_src": "10.0.0.5",
                "ip_dst": "10.0.1.9",
                "port_src": 40000,
                "port_dst": 22,
                "ip_proto": "tcp",
                "timestamp_start": AT,
                "timestamp_end": "0000-00-00 00:00:00.000000",
            }
        ),
        -1,
        -1,
    ),
    "Azure NSG": (
        json.dumps(
            {
                "records": [
                    {
                        "properties": {
                            "flows": [
                                {
                                    "rule": "r",
                                    "flows": [
                                        {
                                            "mac": "0",
                                            "flowTuples": [
                                                f"{EPOCH},10.0.0.5,10.0.1.9,40000,22,T,I,D,B,,,,"
                                            ],
                                        }
                                    ],
                                }
                            ]
                        }
                    }
                ]
            }
        ),
        0,
        -1,
    ),
    "vflow's IPFIX": (
        json.dumps(
            {
                "AgentID": "a",
                "Header": {"ExportTime": EPOCH},
                "DataSets": [
                    [
                        {"I": number, "V": value}
                        for number, value in {
                            8: "10.0.0.5",
                            12: "10.0.1.9",
                            7: 40000,
                            11: 22,
                            4: 6,
                            6: "0x12",
                        }.items()
                    ]
                ],
            }
        ),
        -1,
        18,
    ),
    "Telegraf's lines": (
        f'netflow,source=a protocol="tcp",src="10.0.0.5",src_port=40000u,'
        f'dst="10.0.1.9",dst_port=22u,tcp_flags=".S......" {EPOCH}000000000',
        -1,
        2,
    ),
    "Palo Alto by syslog": (
        "<14> Mar 14 15:04:09 fw 1,2024/03/14 15:04:09,01,TRAFFIC,end,2,"
        "2024/03/14 15:04:05,10.0.0.5,10.0.1.9,"
        + "," * 15
        + "40000,22,0,0,0x19,tcp,allow"
        + "," * 14
        + "3,2",
        1,
        -1,
    ),
    "FortiGate by syslog": (
        '<189>date=2024-03-14 time=15:04:05 logid="1" type="traffic" '
        'subtype="forward" srcip=10.0.0.5 srcport=40000 dstip=10.0.1.9 dstport=22 '
        'proto=6 action="deny"',
        0,
        -1,
    ),
    "iptables": (
        f"{AT} gw kernel: [ 12.5] [UFW BLOCK] IN=eth0 OUT= SRC=10.0.0.5 DST=10.0.1.9 "
        "TTL=50 DF PROTO=TCP SPT=40000 DPT=22 ACK SYN URGP=0",
        0,
        18,
    ),
    "Hubble, bare": (
        json.dumps(
            {
                "time": AT,
                "IP": {"source": "10.0.0.5", "destination": "10.0.1.9"},
                "l4": {
                    "TCP": {
                        "source_port": 40000,
                        "destination_port": 22,
                        "flags": {"SYN": True, "ACK": False},
                    }
                },
            }
        ),
        -1,
        2,
    ),
    "ports in the addresses": (
        json.dumps(
            {
                "ts": AT,
                "src": "10.0.0.5:40000",
                "dst": "10.0.1.9:22",
                "proto": 6,
                "reply_packets": 3,
            }
        ),
        1,
        -1,
    ),
    "Zeek in Filebeat": (
        json.dumps(
            {
                "source": "/f",
                "message": f"{EPOCH}\tC1\t10.0.0.5\t40000\t10.0.1.9\t22\ttcp"
                "\t-\t-\t-\t-\tS0\t-\t-\t0\tS\t1\t60\t0\t0\t-",
            }
        ),
        0,
        2,
    ),
}


def posted(text, stream="views"):
    config = build_config()
    return Outcome().add_chunks(read_body(config, stream, text.encode()), config, stream)


@given(
    st.sampled_from([ACCESS, HAPROXY, EVENT]), st.lists(st.sampled_from(list(WRAPPERS)), max_size=3)
)
def test_wrappers_compose_in_any_order(text, names):
    for name in names:
        text = WRAPPERS[name](text)
    assert decode([text]).events == [VIEW]


@pytest.mark.parametrize("name", WRAPPERS)
def test_a_wrapper_reads_alike_in_a_request_and_in_the_records_made_of_it(name):
    outcome = posted("\n".join(map(WRAPPERS[name], [ACCESS, ACCESS])))
    assert outcome.events == decode(outcome.record_values).events == [VIEW, VIEW]


@pytest.mark.parametrize("name", VIEWS)
def test_a_variant_gives_the_same_view(name):
    assert decode([VIEWS[name]]).events == posted(VIEWS[name]).events == [VIEW]


@pytest.mark.parametrize("name", FLOWS)
def test_a_variant_gives_the_same_flow(name):
    text, *evidence = FLOWS[name]
    assert decode([text], "flows").events == posted(text, "flows").events == [(*TUPLE, *evidence)]


@given(st.text(min_size=1))
def test_a_string_comes_out_of_its_envelope_as_it_went_in(item):
    event = json.dumps({"item": item, "viewer": "u"}, ensure_ascii=False)
    assert decode([json.dumps({"message": event})]).events == decode([event]).events


def test_each_record_reads_alike_whatever_shares_its_batch_and_however_damaged():
    chance = random.Random(1)
    views = [
        *VIEWS.values(),
        *(wrap(text) for wrap in WRAPPERS.values() for text in (ACCESS, EVENT)),
    ]
    for stream, samples in (("views", views), ("flows", [text for text, *_ in FLOWS.values()])):
        values = [*samples, *(damaged(chance.choice(samples), chance) for _ in range(1500))]
        together = decode(values, stream)
        apart = [decode(values[at::7], stream) for at in range(7)]
        assert sorted(together.events) == sorted(event for each in apart for event in each.events)
        assert sorted(together.reasons) == sorted(why for each in apart for why in each.reasons)
        assert len(together.events) + len(together.reasons) + together.skipped.total() >= len(
            values
        )


def test_an_event_that_can_be_counted_as_it_is_is_not_unwrapped():
    event = {"path": "/b", "user_id": "u", "host": "web", "message": ACCESS}
    assert decode([json.dumps(event)]).events == [(NOW_MS, "/b", "u")]


def test_a_field_may_be_named_with_or_without_its_wrapper():
    event = json.dumps({"op": "c", "source": {}, "after": {"clip": "c", "who": "u", "at": AT}})
    config = configured(fields={"item": "after.clip", "viewer": "who", "ts": "after.at"})
    assert decode([event], config=config).events == [(ms(AT), "c", "u")]


def test_a_path_reaches_into_a_string_of_json_and_a_list_of_keys_and_values():
    event = json.dumps({"a": '{"clip": "c"}', "b": [{"key": "who", "value": {"intValue": 7}}]})
    config = configured(fields={"item": "a.clip", "viewer": "b.who"})
    assert decode([event], config=config).events == [(NOW_MS, "c", "7")]


@pytest.mark.parametrize(("day", "date"), [("May 31", "2025-05-31"), ("Jul  4", "2024-07-04")])
def test_a_syslog_time_is_in_the_last_year_that_had_it(day, date):
    [(time_ms, _, _)] = decode([f"{day} 10:00:00 web app: item=a viewer=u"]).events
    assert time_ms == ms(f"{date}T10:00:00Z")


def test_a_rejection_from_inside_a_wrapper_names_the_outer_line():
    outcome = decode(["\n".join(map(WRAPPERS["Docker"], [ACCESS, "starting up", ACCESS]))])
    assert [(each.source, each.raw) for each in outcome.rejections] == [
        ("topic/0/0:2", "starting up")
    ]


def test_wrappers_have_a_limit():
    text = '{"payload":' * 20 + EVENT + "}" * 20
    assert "more than 10 wrappers" in decode([text]).reasons[0]


def test_a_users_own_presets_come_first():
    line = r"(?P<who>\S+) watched (?P<clip>\S+)"
    config = build_config(
        {
            "producers": {"player": {"line": line, "fields": {"item": "clip", "viewer": "who"}}},
            "wrappers": {"bus": {"inner": "cargo.lines", "time": "sent"}},
        }
    )
    record = json.dumps({"sent": AT, "cargo": {"lines": ["ann watched a", "bo watched b"]}})
    assert decode([record], config=config).events == [(ms(AT), "a", "ann"), (ms(AT), "b", "bo")]


@pytest.mark.parametrize("text", [ACCESS, HAPROXY, VIEWS["classic ELB"], VIEWS["Heroku's drain"]])
def test_optional_roles_come_from_each_producers_own_fields(text):
    roles = ["method", "status", "client_address", "full_url"]
    config = build_config({"metrics": {"viewers": {"key": [], "count": roles}}})
    [(_, *values, url)] = decode([text], config=config).events
    assert (values, url.rpartition("/")[2][:3]) == (["GET", "200", "192.0.2.7"], "a?b")
