"""Dates as people and spreadsheets write them. Nothing ambiguous is guessed."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from zoneinfo import ZoneInfo

from sketchstream.inputs.scan.instants import MONTHS

_ADVICE = "give its pattern with --time-format (time_format)"
_CLOCK = (
    r"(?:(?:,? |t|:| at )(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)? ?(?P<half>[ap]m)?)?"
)
_ZONE = (
    r"(?: ?(?P<utc>z|utc?|gmt)?(?P<offset>[+-]\d\d?(?::?\d\d)?)?(?(offset)(?: \(?[a-z ]+\)?)?)"
    r"| (?P<zone>[a-z]{3,4}))"
)
#: Hours from UTC, for the abbreviations that mean one thing nearly everywhere.
_ZONE_LIST = """
    pst-8 pdt-7 mst-7 mdt-6 cdt-5 est-5 edt-4 wet+0 west+1 cet+1 cest+2 eet+2 eest+3 msk+3 hkt+8
    jst+9 kst+9 aest+10 aedt+11 nzst+12 nzdt+13
"""
_ABBREVIATIONS = {name: int(hours) for name, hours in re.findall(r"([a-z]+)(\S+)", _ZONE_LIST)}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_MONTH = rf"(?P<month>{'|'.join(MONTHS)})[a-z]*\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
#: 24-03-14 may as well start with its year.
_SURE_YEAR = r"(?P<year>\d{4}|(?<!-)\d\d)"
_NUMERIC = r"(?P<first>\d\d?)(?P<mark>[/.-])(?P<other>\d\d?)(?P=mark)" + _SURE_YEAR
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})[/.-](?P<month>\d\d?)[/.-](?P<day>\d\d?)" + _CLOCK + _ZONE,
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)[t _-]?"
        r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)(?:\.(?P<fraction>\d+))?" + _ZONE,
        _NUMERIC + _CLOCK + _ZONE,
        _WEEKDAY + _DAY + "[ /-]" + _MONTH + ",?[ /-]" + _YEAR + _CLOCK + _ZONE,
        _WEEKDAY + _MONTH + " " + _DAY + ",? " + _YEAR + _CLOCK + _ZONE,
        _WEEKDAY + _MONTH + " " + _DAY + _CLOCK + _ZONE + r" (?P<year>\d{4})",
    )
]
_COMPACT = re.compile(
    r"(?P<year>19[7-9]\d|20\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>0[1-9]|[12]\d|3[01])"
    r"(?:(?P<hour>[01]\d|2[0-3])(?P<minute>[0-5]\d))?",
    re.ASCII,
)
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?(?:e\+?\d\d?)?", re.ASCII)
_GROUPED = re.compile(r"\d{1,3}([,. '])\d{3}(?:\1\d{3})+(?:[.,]\d+)?", re.ASCII)
_EXCEL_EPOCH = datetime.fromisoformat("1899-12-30")
#: The serial numbers of 1980 to 2079.
_LIKELY_SERIALS = (29_221, 65_745)
_UNITS_PER_SECOND = {"epoch_s": 1, "epoch_ms": 10**3, "epoch_us": 10**6, "epoch_ns": 10**9}


class AmbiguousDateError(ValueError):
    """Several readings fit, and the message names the flag that chooses one."""


def spelled_time(text: str, time_format: str | None, time_zone: str | None) -> datetime:
    """Naive where the text has no offset. Raises `ValueError` with the cause."""
    plain = " ".join(unicodedata.normalize("NFKC", text).split())
    if not plain:
        raise ValueError("the time is empty, or is an object: name its member, as --field ts=ts.at")
    try:
        if time_format and "%" in time_format:
            return datetime.strptime(plain, time_format)  # noqa: DTZ007
        for spelling in _SPELLINGS:
            if match := spelling.fullmatch(plain.lower()):
                return _in_named_zone(_from_parts(match, time_format), match["zone"], time_zone)
        if not (time_format or "").startswith("epoch") and (match := _COMPACT.fullmatch(plain)):
            return _from_parts(match, time_format)
        return _from_number(plain.lower(), time_format)
    except AmbiguousDateError:
        raise
    except (ValueError, OverflowError, re.error):
        advice = f"it does not fit the time format {time_format}" if time_format else _ADVICE
        raise ValueError(f"the time {text!r} cannot be read: {advice}") from None


def settle_time_format(samples: Sequence[str], numbers: bool) -> str | None:
    """The format that a column's first values imply, where one value alone would not tell.

    `numbers` says that a number may be a date. Raises `AmbiguousDateError` if it stays open.
    """
    matches = [match for text in samples if (match := re.match(_NUMERIC, text, re.ASCII))]
    for group, time_format in (("first", "day-first"), ("other", "month-first")):
        if any(12 < int(match[group]) <= 31 for match in matches):
            return time_format
    for match in matches:
        _day_and_month(match, None)
    plain = [text.replace(",", ".") for text in samples if _NUMBER.fullmatch(text.lower())]
    if not (numbers and plain):
        return None
    if all(_LIKELY_SERIALS[0] <= float(text) <= _LIKELY_SERIALS[1] for text in plain):
        raise AmbiguousDateError(
            f"the time {plain[0]} may be a spreadsheet's date or a second of 1970: "
            "choose with --time-format excel or --time-format epoch_s"
        )
    return None


def _day_and_month(match: re.Match[str], time_format: str | None) -> tuple[int, int]:
    first = int(match["first"])
    other = int(match["other"])
    if time_format == "month-first" or (time_format != "day-first" and other > 12):
        return other, first
    # Nobody writes the month first between dots.
    if time_format == "day-first" or first > 12 or first == other or match["mark"] == ".":
        return first, other
    raise AmbiguousDateError(
        f"the date {match.string!r} may have the day or the month first: "
        "choose with --time-format day-first or --time-format month-first"
    )


def _from_parts(match: re.Match[str], time_format: str | None) -> datetime:
    parts = {name: text for name, text in match.groupdict().items() if text}
    if "first" in parts:
        day, month = _day_and_month(match, time_format)
    else:
        name = parts["month"]
        day = int(parts["day"])
        month = int(name) if name.isdigit() else MONTHS.index(name) + 1
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 1900 if year >= 69 else 2000
    hour, minute, second = (int(parts.get(name, 0)) for name in ("hour", "minute", "second"))
    if "half" in parts and hour <= 12:
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    microsecond = int(parts.get("fraction", "").ljust(6, "0")[:6])
    return datetime(year, month, day, hour, minute, second, microsecond, _zone(parts))


def _zone(parts: dict[str, str]) -> timezone | None:
    if "offset" not in parts:
        return UTC if "utc" in parts else None
    digits = parts["offset"][1:].replace(":", "")
    hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
    if minutes > 59:
        raise ValueError
    offset = timedelta(hours=hours, minutes=minutes)
    return timezone(-offset if parts["offset"][0] == "-" else offset)


def _in_named_zone(moment: datetime, name: str | None, time_zone: str | None) -> datetime:
    """The stream's own zone has the first say on what an abbreviation means."""
    if name is None:
        return moment
    for fold in (0, 1):
        local = moment.replace(tzinfo=ZoneInfo(time_zone) if time_zone else UTC, fold=fold)
        if local.tzname() == name.upper():
            return local
    if name not in _ABBREVIATIONS:
        raise AmbiguousDateError(
            f"the zone {name.upper()!r} has no one meaning: set the stream's time_zone to the "
            "place that uses it, such as America/Chicago for CST"
        )
    return moment.replace(tzinfo=timezone(timedelta(hours=_ABBREVIATIONS[name])))


def _from_number(text: str, time_format: str | None) -> datetime:
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    if not _NUMBER.fullmatch(text) or time_format == "iso":
        raise ValueError
    number = Decimal(text.replace(",", "."))
    if time_format == "excel":
        # A serial number keeps a clock time only approximately.
        return _EXCEL_EPOCH + timedelta(seconds=round(number * 86_400))
    if number < 10**8 and "," in text:
        raise ValueError
    by_size = 1000 ** sum(number >= 10**digits for digits in (11, 14, 17))
    time_ms = int(number * 1000 / _UNITS_PER_SECOND.get(time_format or "", by_size))
    return datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=time_ms)
