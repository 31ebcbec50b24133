"""Each compiled splitter beside a plain reference."""

import csv
import io
import itertools
import json
import re
import unicodedata

import msgspec
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sketchstream.config.streams import LimitsConfig
from sketchstream.inputs.cells import SplitRows, Wanted
from sketchstream.inputs.files.cutting import last_boundary, pieces
from sketchstream.inputs.layout import ACCESS_LOG, JSON, Layout
from sketchstream.inputs.scan.json_rows import json_values
from sketchstream.inputs.scan.texts import request_paths
from sketchstream_core.text_column import TextColumn

NAMES = st.sampled_from(["a", "b", "a_rather_long_name", "a.b", "ページ", "other", ""])
TEXTS = st.text(st.characters(codec="utf-8"), max_size=12) | st.text('"\\/{}[],: \n\0é\u0301e')
SCALARS = (
    TEXTS
    | st.integers()
    | st.booleans()
    | st.none()
    | st.floats(allow_nan=False, allow_infinity=False)
)
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner), max_leaves=8
)
OBJECTS = st.dictionaries(NAMES, VALUES)
DAMAGE = st.text('"\\{}[],:-+.eE0 1tnu\t\1', max_size=2)


def split(text, layout, fields):
    return split_records([text], layout, fields)


def split_records(records, layout, fields):
    cells = SplitRows(TextColumn.of(records), layout, Wanted(fields, {}, {}), LimitsConfig())
    columns = [[value.decode() for value in cells.text(name).values()] for name in fields]
    return [list(row) for row, kept in zip(zip(*columns), cells.filter.kept) if kept]  # noqa: B905


def as_text(value):
    if value is None or isinstance(value, list | dict):
        return ""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value)
    return json.dumps(value).removesuffix(".0")


def member(event, path):
    for name in path.split("."):
        event = event.get(name) if isinstance(event, dict) else None
    return event


@given(st.lists(OBJECTS, max_size=4), st.booleans(), st.sampled_from([None, 0, 2]), st.booleans())
def test_the_json_scanner_finds_what_the_json_module_finds(events, escaped, indent, array):
    fields = ["a", "a_rather_long_name", "b.a", "b.b.a", "ページ"]
    texts = [json.dumps(event, ensure_ascii=escaped, indent=indent) for event in events]
    text = f"[{','.join(texts)}]" if array else "\n".join(texts)
    expected = [[as_text(member(event, name)) for name in fields] for event in events]
    assert split(text.encode(), JSON, fields) == expected


@settings(max_examples=600)
@given(OBJECTS, st.integers(1, 200), st.integers(0, 2), DAMAGE)
def test_the_json_scanner_accepts_a_damaged_object_exactly_when_the_json_module_does(
    event, place, removed, added
):
    text = json.dumps(event)
    place = 1 + place % (len(text) - 1)
    text = text[:place] + added + text[place + removed :]
    try:
        json.loads(text)
        valid = True
    except ValueError:
        valid = False
    assert (json_values(text.encode(), 64) == [(0, len(text.rstrip()), None)]) == valid


def refilled(value, scalars):
    if isinstance(value, dict):
        return {name: refilled(each, scalars) for name, each in value.items()}
    if isinstance(value, list):
        return [refilled(each, scalars) for each in value]
    return next(scalars)


@settings(max_examples=600)
@given(OBJECTS, st.lists(SCALARS, min_size=1), st.integers(1, 200), st.integers(0, 2), DAMAGE)
def test_a_record_is_read_the_same_after_one_of_its_pattern_as_alone(
    event, scalars, place, removed, added
):
    twin = json.dumps(refilled(event, itertools.cycle(scalars)))
    place = 1 + place % (len(twin) - 1)
    damaged = twin[:place] + added + twin[place + removed :]
    records = [text.encode() for text in (json.dumps(event), twin, damaged, twin, " " * 8)]
    fields = ["a", "b", "a_rather_long_name", "b.a", "b.b.a", "ページ"]
    alone = [row for record in records for row in split(record, JSON, fields)]
    assert split_records(records, JSON, fields) == alone


def test_objects_with_more_members_than_a_pattern_holds_are_read_whole():
    for members in range(124, 132):
        events = [dict.fromkeys(map(str, range(members)), 0) | {"a": each} for each in "xyz"]
        text = "\n".join(map(json.dumps, events)).encode()
        assert split(text, JSON, ["a"]) == [["x"], ["y"], ["z"]]


def test_json_values_names_each_fault_and_goes_on_after_it():
    text = b'{"a":1}\n{"a":\n7\n' + b"[" * 9 + b'\n{"a":1} x\n{"b":NaN,"c":"\\x22"}'
    assert [(text[start:end], fault) for start, end, fault in json_values(text, 8)] == [
        (b'{"a":1}', None),
        (b'{"a":', "not valid JSON"),
        (b"7", "not a JSON object"),
        (b"[" * 9, "nested more than 8 levels deep (limits.nesting)"),
        (b'{"a":1} x', "not valid JSON"),
        (b'{"b":NaN,"c":"\\x22"}', None),
    ]


CELLS = st.text('ab,;"\n é', max_size=10).map(lambda text: text.strip(" "))
TABLES = st.lists(st.tuples(CELLS, CELLS, CELLS).filter(any), max_size=6)


def written(rows, delimiter=",", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, **options).writerows(rows)
    return out.getvalue().encode()


@given(TABLES, st.sampled_from(",;"), st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
def test_the_table_splitter_reads_what_the_csv_module_writes(rows, delimiter, quoting):
    layout = Layout(syntax="table", columns=("x", "y", "z"), delimiter=delimiter)
    text = written(rows, delimiter, quoting=quoting)
    assert split(text, layout, ["z", "x"]) == [[z, x] for x, _, z in rows]


def test_a_stray_quote_between_tabs_swallows_no_other_line():
    layout = Layout(syntax="table", columns=("x", "y"), delimiter="\t")
    text = b'1\t"open\n2\tshut"\n3\t"a" or "b"\n4\t"two\nlines"'
    assert split(text, layout, ["y"]) == [['"open'], ['shut"'], ['"a" or "b"'], ["two\nlines"]]


LOG_LINE = re.compile(
    r'(\S+) \S+ (\S+) \[(.*?)\] "((?:[^"\\]|\\.)*)" (\d+) (\S+) "((?:[^"\\]|\\.)*)" "(.*)"'
)
QUOTED = st.lists(st.sampled_from(["a", "/b", " ", '\\"', "\\\\", "[", "]", "?"])).map("".join)


@given(st.ip_addresses(), st.sampled_from(["-", "frank"]), QUOTED, QUOTED, QUOTED)
def test_the_access_log_splitter_agrees_with_a_regular_expression(client, user, path, link, agent):
    line = f'{client} - {user} [10/Oct/2000:13:55:36 -0700] "GET {path}" 200 - "{link}" "{agent}"'
    fields = ["remote_addr", "remote_user", "time", "request", "status", "bytes", "referer"]
    expected = ["" if part == "-" else part for part in LOG_LINE.fullmatch(line).groups()]
    assert split(line.encode(), ACCESS_LOG, [*fields, "user_agent"]) == [expected]


@given(st.sampled_from(["", "GET ", "M-SEARCH "]), st.text("/ab ?#=", max_size=9), st.booleans())
def test_a_request_is_reduced_to_its_path(method, rest, with_protocol):
    column = TextColumn.of([f"{method}/{rest}{' HTTP/1.1' * with_protocol}".encode()])
    assert (
        request_paths(column, column.present).value(0).decode() == re.split("[?#]", f"/{rest}")[0]
    )


@given(st.lists(OBJECTS, min_size=1, max_size=5), st.sampled_from([None, 1]), st.integers(1, 80))
@example([{"a": '"}'}, {"b": {"a": 1}}], None, 9)
def test_an_array_is_cut_only_between_its_objects(events, indent, size):
    text = json.dumps(events, indent=indent).encode()
    cut = list(pieces(text, JSON, size))
    found = [piece[start:end] for piece in cut for start, end, _ in json_values(piece, 64)]
    assert b"".join(cut) == text
    assert [msgspec.json.decode(value) for value in found] == events


@given(TABLES, st.integers(0, 100))
def test_a_table_is_never_cut_inside_a_quoted_cell(rows, length):
    text = written(rows, lineterminator="\n")
    ends = [len(written(rows[:count], lineterminator="\n")) for count in range(len(rows) + 1)]
    expected = max(end for end in ends if end <= length)
    assert last_boundary(text[:length], Layout(syntax="table")) == expected
