from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchstream.inputs.times import parse_time
from tests.support.reading import ms

MOMENTS = st.datetimes(
    datetime.fromisoformat("1974-01-01"),
    datetime.fromisoformat("2400-12-31"),
    timezones=st.integers(-14 * 60, 14 * 60).map(lambda n: timezone(timedelta(minutes=n))),
)
EPOCH = datetime.fromtimestamp(0, UTC)


def milliseconds(moment):
    return (moment - EPOCH) // timedelta(milliseconds=1)


@given(MOMENTS, st.sampled_from("T "))
def test_iso_times_agree_with_the_standard_library(moment, separator):
    assert parse_time(moment.isoformat(separator)) == milliseconds(moment)


@given(MOMENTS)
def test_access_log_times_agree_with_the_standard_library(moment):
    moment = moment.replace(microsecond=0)
    assert parse_time(moment.strftime("%d/%b/%Y:%H:%M:%S %z")) == milliseconds(moment)


@given(st.integers(10**17, 9 * 10**18))
def test_an_epoch_is_read_exactly_in_any_unit(ns):
    spellings = [f"{ns // 10**9}.{ns % 10**9:09}", str(ns // 10**6), str(ns // 10**3), str(ns)]
    assert [parse_time(text) for text in spellings] == [ns // 10**6] * 4


@settings(max_examples=400)
@given(st.integers(1970, 2104), *(st.integers(0, top) for top in (13, 32, 24, 60)))
def test_a_date_is_refused_exactly_when_the_calendar_lacks_it(year, month, day, hour, minute):
    text = f"{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:00Z"
    try:
        expected = milliseconds(datetime(year, month, day, hour, minute, tzinfo=UTC))
    except ValueError:
        with pytest.raises(ValueError, match="cannot be read"):
            parse_time(text)
    else:
        assert parse_time(text) == expected


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-14 15:04:05",
        "2024/03/14 15:04:05",
        "2024-3-14 15:04:05 UTC",
        "2024-03-14 16:04:05 +0100 CET",
        "2024-03-14T20:34:05+05:30",
        "2024-03-14 10:04:05-05",
        "2024-03-14 16:04:05 CET",
        "Thu Mar 14 08:04:05 PDT 2024",
        "3/14/24 11:04:05 AM EDT",
        "20240314150405",
        "20240314T150405Z",
        "14.03.2024 15:04:05",
        "14/03/2024 15:04:05",
        "3/14/24 3:04:05 PM",
        "14 Mar 2024 15:04:05",
        "14-Mar-24 15:04:05",
        "March 14th, 2024, 3:04:05 pm",
        "Thu, 14 Mar 2024 15:04:05 GMT",
        "Thu Mar 14 15:04:05 +0000 2024",
        "Thu Mar 14 2024 16:04:05 GMT+0100 (Central European Standard Time)",
        "1.710428645e9",
        "1,710,428,645",
        "1710428645,0",
        "1 710 428 645 000",
        "１７１０４２８６４５",
    ],
)
def test_other_spellings_give_the_same_instant(text):
    assert parse_time(text) == ms("2024-03-14T15:04:05Z")


@pytest.mark.parametrize(
    ("text", "time_format", "expected"),
    [
        ("970916105432", "%y%m%d%H%M%S", "1997-09-16T10:54:32Z"),
        ("01/02/2024", "day-first", "2024-02-01T00:00Z"),
        ("01/02/2024", "month-first", "2024-01-02T00:00Z"),
        ("45365.6278356481", "excel", "2024-03-14T15:04:05Z"),
        ("20240314", None, "2024-03-14T00:00Z"),
        ("202403141504", None, "2024-03-14T15:04Z"),
        ("20240314", "epoch", "1970-08-23T06:18:34Z"),
        ("20249999", None, "1970-08-23T08:59:59Z"),
        ("86400000", "epoch_ms", "1970-01-02T00:00Z"),
    ],
)
def test_a_time_format_settles_the_reading(text, time_format, expected):
    assert parse_time(text, time_format) == ms(expected)


@pytest.mark.parametrize("text", ["01/02/2024", "24-03-14", "yesterday", "10:00", "-5"])
def test_what_is_unclear_is_refused_with_the_flag_that_settles_it(text):
    with pytest.raises(ValueError, match="--time-format"):
        parse_time(text)


def test_a_time_zone_applies_only_to_times_without_an_offset():
    assert parse_time("2024-01-10 12:00", None, "Europe/Berlin") == ms("2024-01-10T11:00Z")
    assert parse_time("10.07.2024 12:00", None, "Europe/Berlin") == ms("2024-07-10T10:00Z")
    assert parse_time("2024-07-10T12:00Z", None, "Europe/Berlin") == ms("2024-07-10T12:00Z")


def test_an_abbreviation_with_several_meanings_is_that_of_the_time_zone():
    assert parse_time("2024-01-10 12:00 CST", None, "America/Chicago") == ms("2024-01-10T18:00Z")
    assert parse_time("2024-01-10 12:00 CST", None, "Asia/Shanghai") == ms("2024-01-10T04:00Z")
    assert parse_time("2024-11-03 01:30 CST", None, "America/Chicago") == ms("2024-11-03T07:30Z")
    with pytest.raises(ValueError, match=r"'CST'.*time_zone"):
        parse_time("2024-01-10 12:00 CST")
