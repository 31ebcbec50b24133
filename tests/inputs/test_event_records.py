"""Views and custom events from Kafka records."""

import dataclasses
import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchstream.config.loading import build_config
from sketchstream.errors import UsageError
from sketchstream.inputs.batches import Records
from sketchstream.inputs.decoding import decoder_for
from sketchstream.inputs.layout import Layout
from sketchstream.inputs.row_filter import MAX_LISTED, UNLISTED
from tests.support.input_samples import GOOD, SAME_VIEW, VIEW
from tests.support.reading import NOW_MS, configured, decode, ms

POISON = {
    "not valid JSON": '{"item":"a","viewer":',
    "not JSON, an access log or a table": "hello",
    "not JSON": "null",
    "null or empty": "",
    "item is missing": '{"item":["a"],"viewer":"u"}',
    "viewer is missing": '{"item":"a","viewer":true}',
    "request has no path": '1.1.1.2 - - [14/Mar/2024:10:00:00 +0000] "-" 408 0',
    "did not speak HTTP": r'1.1.1.2 - - [14/Mar/2024:10:00:00 +0000] "\x16\x03\x01" 400 0',
    "--field viewer=NAME": '{"item":"a"}',
    "'soon' cannot be read": '{"ts":"soon","item":"a","viewer":"u"}',
    "the time is empty": '{"ts":{},"item":"a","viewer":"u"}',
    "in the future": '{"ts":"2025-06-01T01:00:01Z","item":"a","viewer":"u"}',
    "before 1970": '{"ts":"0001-01-01T00:00:00Z","item":"a","viewer":"u"}',
    "limits.nesting": '{"item":"a","viewer":"u","x":' + "[" * 100_000,
    "limits.field_size": '{"item":"a","viewer":"' + "u" * 20_000 + '"}',
    "--encoding": b'{"item":"caf\xe9","viewer":"u"}',
    "viewer is not UTF-8": '{"item":"a","viewer":"\\ud800"}',
    "binary data": bytes(range(7, 90)),
    "compressed data is damaged": gzip.compress(GOOD.encode())[:-12],
    "needs quotes": "time,user,page\n1710428645,Doe, Jane,/a",
    "format version 2": '#sketchstream/2 {"syntax":"json"}\n' + GOOD,
    "line is damaged": '#sketchstream/1 {"syntax":"json","time_zone":"Mars"}\n' + GOOD,
}


@pytest.mark.parametrize("name", SAME_VIEW)
def test_every_format_gives_the_same_view(name):
    outcome = decode([SAME_VIEW[name]])
    assert (outcome.events, outcome.reasons) == ([VIEW], [])


@pytest.mark.parametrize("reason", POISON)
def test_a_poison_record_is_rejected_once_and_its_neighbours_count(reason):
    outcome = decode([GOOD, POISON[reason], GOOD])
    [rejection] = outcome.rejections
    assert outcome.events == [VIEW, VIEW]
    assert reason in rejection.reason
    assert rejection.source.startswith("topic/0/1:")
    assert len(rejection.raw) < 10_000


@given(st.lists(st.sampled_from([*SAME_VIEW.values(), *POISON.values()]), max_size=6), st.data())
def test_a_record_decodes_alike_whatever_shares_its_batch(values, data):
    values = [value.encode() if isinstance(value, str) else value for value in values]
    values.insert(data.draw(st.integers(0, len(values))), GOOD.replace("/a", "/é").encode())
    together, apart = decode(values), [decode([value]) for value in values]
    assert together.events == [event for each in apart for event in each.events]
    assert sorted(together.reasons) == sorted(reason for each in apart for reason in each.reasons)


def test_events_name_their_records_in_order_across_formats():
    values = [SAME_VIEW["CSV"].encode(), f"{GOOD}\n{GOOD}".encode(), b"", SAME_VIEW["UTF-16"]]
    batch = decoder_for(build_config(), "views")(Records.of("t/0", values, NOW_MS)).batch
    assert batch.records.tolist() == [0, 1, 1, 3]


def test_a_number_and_its_text_are_one_viewer():
    outcome = decode(f'{{"item":"a","viewer":{viewer}}}' for viewer in ("42", '"42"', "42.0"))
    assert {viewer for _, _, viewer in outcome.events} == {"42"}


def test_a_url_keeps_its_query_outside_access_logs():
    assert decode(['{"url":"/watch?v=1","user":"u"}']).events == [(NOW_MS, "/watch?v=1", "u")]


@given(st.ip_addresses(), st.sampled_from(["{}", "{}, 10.9.9.9", "with a port"]))
def test_a_client_is_its_address_alone(address, form):
    if form == "with a port":
        form = "{}:5000" if address.version == 4 else "[{}]:5000"
    elif address.version == 6 and str(address).count(":") < 3:
        form = "{}"
    line = f'{{"item":"a","remote_addr":"{form.format(address)}"}}'
    assert decode([line]).events == [(NOW_MS, "a", str(address))]


def test_only_an_address_is_trimmed_and_only_a_usual_name_has_nulls():
    values = [
        '{"item":"a","user":"10.0.0.7:1"}',
        '{"item":"a","remote":"x:1,y"}',
        "item,viewer\na,NULL",
    ]
    assert [viewer for _, _, viewer in decode(values).events] == ["10.0.0.7", "x:1,y", "NULL"]


def test_the_future_is_judged_by_the_records_time_and_by_arrival():
    hour = 3_600_000
    untimed, timed = b'{"item":"a","viewer":"u"}', b'{"ts":%d,"item":"a","viewer":"u"}' % NOW_MS
    records = dataclasses.replace(
        Records.of("t/0", [untimed, untimed, untimed, timed, timed], NOW_MS),
        times_ms=np.array([NOW_MS - 5, -1, NOW_MS + 2 * hour, NOW_MS - hour, NOW_MS - hour - 1]),
    )
    decoded = decoder_for(build_config(), "views")(records)
    assert decoded.batch.times_ms.tolist() == [NOW_MS - 5, NOW_MS, NOW_MS]
    assert [each.source for each in decoded.rejections] == ["t/0/2:1", "t/0/4:1"]


def test_rejections_on_one_line_have_identities_of_their_own():
    outcome = decode([f"{GOOD}\n[{{}}, {GOOD}, 7]"])
    assert [each.source for each in outcome.rejections] == ["topic/0/0:2", "topic/0/0:2 #2"]


def test_a_custom_stream_reads_nested_fields_and_keeps_what_any_metric_can_count():
    config = build_config(
        {
            "streams": {"pay": {"fields": {"ts": "meta.at"}, "time_format": "%Y%j"}},
            "metrics": {
                "cards": {"stream": "pay", "key": "shop.id", "count": "card"},
                "coupons": {"stream": "pay", "count": "coupon"},
            },
        }
    )
    lines = ['{"meta":{"at":2024060},"shop":{"id":5},"card":"c"}', '{"coupon":"x"}', '{"card":"c"}']
    outcome = decode(lines, "pay", config)
    assert outcome.events == [(ms("2024-02-29T00:00Z"), "5", "c", ""), (NOW_MS, "", "", "x")]
    assert len(outcome.rejections) == 1


@pytest.mark.parametrize("settings", [{}, {"format": "tsv"}])
def test_configured_columns_read_one_headerless_row_a_record(settings):
    config = configured(columns=["viewer", "ts", "item"], **settings)
    outcome = decode(["viewer\tts\titem", '10.0.0.7\t1710428645\t"a b"'], config=config)
    assert (outcome.events, outcome.reasons) == ([(VIEW[0], '"a b"', VIEW[2])], [])


def test_a_configured_encoding_applies_only_to_what_is_not_utf8():
    values = ['{"item":"Привет","viewer":"u"}'.encode(name) for name in ("cp1251", "utf-8")]
    outcome = decode(values, config=configured(encoding="cp1251"))
    assert [item for _, item, _ in outcome.events] == ["Привет", "Привет"]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("Avro", b"\xc3\x0112345678\x0evideo-7\x08u-42"),
        ("schema registry", b"\x00\x00\x00\x00\x07\x0evideo-7\x08u-42"),
        ("Protobuf", b"\x0a\x07video-7\x12\x04u-42\x18\xe5\xa3\xcc\xaf\x06"),
        ("pcap", b"\xd4\xc3\xb2\xa1\x02\x00\x04\x00"),
    ],
)
def test_a_foreign_format_is_named_once_and_its_records_are_counted(name, value, caplog):
    config = build_config({"streams": {"foreign": {}}})
    outcome = decode([value] * 50, "foreign", config)
    [(reason, count)] = outcome.skipped.items()
    assert (name in reason, count, outcome.rejections) == (True, 50, [])
    assert [name in message for message in caplog.messages if "not read" in message] == [True]


def test_a_record_over_the_limit_is_rejected_whole_even_if_it_came_compressed():
    lines = f"{GOOD}\n".encode() * 100
    outcome = decode(
        [lines, gzip.compress(lines)], config=configured(limits={"record_size": "1kb"})
    )
    assert outcome.events == []
    assert ["limits.record_size" in reason for reason in outcome.reasons] == [True, True]


def test_one_record_cannot_list_rejections_without_end():
    outcome = decode(["{}\n" * (MAX_LISTED + 5)])
    assert (len(outcome.rejections), outcome.skipped) == (MAX_LISTED, {UNLISTED: 5})


def test_a_record_without_events_is_counted():
    assert decode(["[]", "time,user,page", GOOD]).skipped == {"record without events": 2}


def test_the_line_that_send_puts_first_keeps_its_format():
    line = (
        b'#sketchstream/1 {"syntax":"table","columns":["a","b","c"],"delimiter":";",'
        b'"fields":[["item","b"],["ts","c"],["viewer","a"]],"time_format":"month-first"}\n'
    )
    fields = (("item", "b"), ("ts", "c"), ("viewer", "a"))
    layout = Layout(
        syntax="table",
        columns=("a", "b", "c"),
        delimiter=";",
        fields=fields,
        time_format="month-first",
    )
    assert layout.directive() == line
    assert decode([line + b"u;/a;01/02/2024"]).events == [(ms("2024-01-02T00:00Z"), "/a", "u")]


@pytest.mark.parametrize(
    "settings",
    [
        {"format": "zeek"},
        {"delimiter": "::"},
        {"encoding": "hex"},
        {"time_format": "yyMMdd"},
        {"time_zone": "Mars"},
        {"fields": {"item": ""}},
    ],
)
def test_a_setting_that_cannot_work_is_refused(settings):
    with pytest.raises(UsageError, match=r"streams\.views"):
        configured(**settings)
