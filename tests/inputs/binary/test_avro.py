"""The compiled walk against fastavro."""

import io
import json
import random

import fastavro
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchstream.config.streams import LimitsConfig
from sketchstream.inputs.binary.avro import AvroSchema
from sketchstream_core.text_column import TextColumn

FIELDS = {
    "text": ("string", st.text()),
    "count": ("long", st.integers(-(2**63), 2**63 - 1)),
    "real": ("double", st.floats(allow_nan=False, allow_infinity=False)),
    "short": ("float", st.floats(allow_nan=False, allow_infinity=False, width=32)),
    "flag": (["null", "boolean"], st.none() | st.booleans()),
    "kind": ({"type": "enum", "name": "Kind", "symbols": ["A", "B"]}, st.sampled_from("AB")),
    "tags": ({"type": "array", "items": ["null", "int"]}, st.lists(st.none() | st.integers(0, 99))),
    "more": ({"type": "map", "values": "Kind"}, st.dictionaries(st.text(), st.just("B"))),
}
SCHEMA = {
    "type": "record",
    "name": "shop.Node",
    "fields": [
        *({"name": name, "type": kind} for name, (kind, _) in FIELDS.items()),
        {"name": "next", "type": ["null", "Node"]},
    ],
}


def nodes(following):
    return st.fixed_dictionaries(
        {**{name: each for name, (_, each) in FIELDS.items()}, "next": following}
    )


def encoded(value, schema=SCHEMA):
    out = io.BytesIO()
    fastavro.schemaless_writer(out, schema, value)
    return out.getvalue()


def converted(values, schema=SCHEMA):
    return AvroSchema([json.dumps(schema)], LimitsConfig()).convert(TextColumn.of(values), 0)


@given(st.lists(nodes(st.none() | nodes(st.none())), max_size=3))
def test_values_come_out_as_they_went_in(values):
    texts, reasons = converted(list(map(encoded, values)))
    assert ([json.loads(text) for text in texts.values()], reasons) == (values, {})


def test_a_damaged_value_is_refused_or_reads_as_fastavro_reads_it():
    chance = random.Random(1)
    node = {"text": 'a"b', "count": 7, "real": 0.5, "short": 1.0, "flag": True, "kind": "A"}
    sound = encoded({**node, "tags": [1, None], "more": {"k": "B"}, "next": None})
    values = []
    for _ in range(5000):
        value = bytearray(sound)
        at = chance.randrange(len(value))
        value[at : at + chance.choice([0, 1, 1, 2, 99])] = chance.randbytes(chance.randrange(3))
        values.append(bytes(value))
    texts, reasons = converted(values)
    assert 500 < len(reasons) < 4900
    for row, text in enumerate(texts.values()):
        if row not in reasons and text.isascii() and b'"real":null' not in text:
            expected = fastavro.schemaless_reader(io.BytesIO(values[row]), SCHEMA)
            found = json.loads(text.splitlines()[0])
            assert {**found, "short": 0} == {**expected, "short": 0}


def doubling(depth):
    inner = doubling(depth - 1) if depth else "null"
    fields = [
        {"name": "a", "type": inner},
        {"name": "b", "type": f"R{depth - 1}" if depth else "null"},
    ]
    return {"type": "record", "name": f"R{depth}", "fields": fields}


@pytest.mark.parametrize(
    ("schema", "value", "cause"),
    [
        ({"type": "array", "items": "null"}, encoded(2**62, "long"), "expands"),
        (doubling(50), b"", "expands"),
        (
            {"type": "record", "name": "R", "fields": [{"name": "r", "type": "R"}]},
            bytes(9),
            "nested",
        ),
    ],
)
def test_a_few_bytes_that_stand_for_endless_values_are_refused(schema, value, cause):
    assert cause in converted([value], schema).reasons[0]
