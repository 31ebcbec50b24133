"""Damaged input is only ever accepted or rejected."""

import contextlib
import gzip
import random

import pytest

from sketchstream.config.loading import build_config
from sketchstream.errors import SketchstreamError
from sketchstream.inputs.files import read_body
from tests.support.input_samples import SAME_FLOW, SAME_VIEW
from tests.support.reading import Outcome, decode

SPLINTERS = [
    *(bytes([byte]) for byte in b'"\\{}[],:;.-#%/ \t\r\n\0\xff\xc3'),
    *(
        b"\\u",
        b"\\x",
        b"9" * 30,
        b"1e999",
        b"0x",
        b"::",
        b"\xef\xbb\xbf",
        b"\xff\xfe",
        b"#fields\t",
    ),
    *(b"#sketchstream/1 ", b"null", b"[" * 80),
]
SAMPLES = {
    **{f"views: {name}": value for name, value in SAME_VIEW.items()},
    **{f"flows: {name}": value for name, (value, _) in SAME_FLOW.items()},
}


def damaged(sample, chance):
    data = bytearray(sample.encode() if isinstance(sample, str) else sample)
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(data) + 1)
        added = chance.choice([b"", chance.randbytes(1), chance.choice(SPLINTERS), data[:at]])
        data[at : at + chance.choice([0, 0, 1, 3, len(data)])] = added
    return gzip.compress(data)[: chance.randrange(400)] if chance.random() < 0.03 else bytes(data)


@pytest.mark.parametrize("name", SAMPLES)
def test_every_damaged_record_ends_as_an_event_a_rejection_or_a_count(name):
    stream, chance = name.split(":")[0], random.Random(name)
    values = [damaged(SAMPLES[name], chance) for _ in range(200)]
    outcome = decode(values, stream)
    rejected = {each.source.rpartition(":")[0] for each in outcome.rejections}
    assert len(outcome.events) + len(rejected) + outcome.skipped.total() >= len(values)
    assert decode(values[::-1], stream).skipped == outcome.skipped
    assert sorted(decode(values[::-1], stream).events) == sorted(outcome.events)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_refused_or_gives_a_worker_the_events_that_it_gave_here(name):
    stream, chance, config = name.split(":")[0], random.Random(name), build_config()
    for _ in range(12):
        outcome = Outcome()
        with contextlib.suppress(SketchstreamError):
            body = damaged(SAMPLES[name], chance)
            outcome.add_chunks(read_body(config, stream, body), config, stream)
        sent = decode(outcome.record_values, stream, config)
        assert [event[1:] for event in sent.events] == [event[1:] for event in outcome.events]
