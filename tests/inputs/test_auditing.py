"""What is said of the fields that were chosen, for files and for Kafka records alike."""

import json

import pytest

from sketchstream.config.loading import build_config
from sketchstream.errors import SketchstreamError, UsageError
from sketchstream.inputs.batches import Records
from sketchstream.inputs.decoding import decoder_for
from sketchstream.streams.status import RecordCounts
from tests.support.reading import NOW_MS, configured, decode, read

ACCESS = '10.0.0.1 - - [14/Mar/2024:15:04:05 +0000] "GET /a HTTP/1.1" 200 5 "-" "-" "8.8.{}.8"'
DOUBTFUL = {
    "viewer=anonymous_id": lambda n: {"item": "a", "user_id": 0, "anonymous_id": n % 3},
    "viewer=device_id": lambda n: {"item": "a", "uid": f"request-{n}", "device_id": n % 3},
    "viewer=forwarded_for,remote_addr": ACCESS.format,
    "ts=seen": lambda n: {"item": "a", "viewer": n, "seen": 1_700_000_000_000 + n},
    "content=story": lambda n: {"url": f"https://a.example/{n}", "story": "Some words."},
    "url=from": lambda n: {"from": f"https://a.example/{n}", "text": "Some words."},
}


def lines(make):
    return [each if isinstance(each, str) else json.dumps(each) for each in map(make, range(12))]


def choices(values, stream="views", config=None):
    """As a worker reports them, after one record at a time."""
    decode_one = decoder_for(config or build_config(), stream)
    counts = RecordCounts([stream])
    for value in values:
        counts.add(stream, decode_one(Records.of("t/0", [value.encode()], NOW_MS)))
    return counts.streams[stream].choices


@pytest.mark.parametrize("advice", DOUBTFUL)
def test_a_guess_that_the_values_contradict_names_the_better_field(advice, tmp_path, caplog):
    stream = "pages" if advice.startswith(("content", "url")) else "views"
    values = lines(DOUBTFUL[advice])
    (tmp_path / "input").write_text("\n".join(values))
    [from_file] = read(tmp_path / "input", stream=stream).warnings
    [choice] = choices(values, stream)
    assert from_file.endswith(f"try --field {advice}")
    assert from_file.endswith(choice.warnings[0])
    assert sum(advice in message for message in caplog.messages) == 1


def test_the_account_names_wrappers_producer_and_fields_as_they_are_spelled():
    event = {"hostname": "web", "req": {"url": "/a", "remoteAddress": "10.0.0.1"}, "time": NOW_MS}
    [choice] = choices([json.dumps({"log": json.dumps(event)})] * 9)
    assert choice.describe() == "pino-http in log: ts=time, item=req.url, viewer=req.remoteAddress"
    assert choice.warnings == []


@pytest.mark.parametrize(
    "settings",
    [
        {"streams": {"views": {"fields": {"viewer": "acount"}}}},
        {"metrics": {"viewers": {"filter": "acount != 0"}}},
    ],
)
def test_a_named_field_that_no_event_has_is_reported_with_the_nearest(settings):
    values = lines(lambda n: {"item": "a", "user": n, "account": n})
    [choice] = choices(values, config=build_config(settings))
    assert [
        "'acount'" in each and "did you mean 'account'" in each for each in choice.warnings
    ] == [True]


def test_a_list_of_fields_gives_the_first_with_a_value_unless_one_has_that_very_name():
    events = [{"a": "1", "b": "2"}, {"a": "-", "b": "2"}, {"b": "2"}, {"a": "1", "a,b": "3"}]
    values = [json.dumps({"item": "i", **each}) for each in events]
    outcome = decode(values, config=configured(fields={"viewer": "a,b"}))
    assert [viewer for _, _, viewer in outcome.events] == ["1", "2", "2", "3"]


@pytest.mark.parametrize(
    ("stream", "settings", "text", "flag"),
    [
        ("views", {"delimiter": ";"}, '{"item":"a","viewer":"u"}', "--delimiter"),
        ("views", {"delimiter": ";"}, ACCESS, "--delimiter"),
        ("views", {"delimiter": ";"}, "item,viewer\na,u", "--delimiter"),
        ("views", {"format": "csv"}, '{"item":"a","viewer":"u"}', "--format"),
        (
            "flows",
            {"format": "argus"},
            "#fields\tts\tid.orig_h\tid.resp_h\n1\t::1\t::2",
            "--format",
        ),
    ],
)
def test_a_flag_that_a_file_contradicts_is_refused(stream, settings, text, flag, tmp_path):
    (tmp_path / "input").write_text(text + "\n")
    with pytest.raises(SketchstreamError, match=flag):
        read(tmp_path / "input", stream=stream, config=configured(stream, **settings))


def test_a_producer_that_does_not_exist_is_refused():
    with pytest.raises(UsageError, match=r"choose from guess, haproxy"):
        decoder_for(configured(producer="haprxy"), "views")
