"""goflow2's Protobuf, with no configuration."""

import random

import pytest

from sketchstream.config.loading import build_config
from sketchstream.inputs.batches import Records
from sketchstream.inputs.decoding import decoder_for
from tests.support.reading import NOW_MS, decode, read

END_NS = 1_710_428_645 * 10**9
FLOW = (END_NS // 10**6, "10.0.0.5", "2001:db8::9", "40000", "22", "tcp", -1, 2)
FIELDS = {
    1: 4,
    3: 1000,
    6: bytes([10, 0, 0, 5]),
    7: bytes.fromhex("20010db8000000000000000000000009"),
    9: 120,
    10: 2,
    20: 6,
    21: 40000,
    22: 22,
    26: 2,
    110: END_NS + 10**9,
    112: END_NS,
}


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def message(fields=FIELDS):
    return b"".join(
        varint(number * 8 + 2) + sized(value)
        if isinstance(value, bytes)
        else varint(number * 8) + varint(value)
        for number, value in fields.items()
    )


def sized(data):
    return varint(len(data)) + data


def test_a_message_of_any_length_is_read_with_or_without_that_in_front():
    messages = [message({**FIELDS, 1000: bytes(padding)}) for padding in range(200)]
    outcome = decode([*messages, *map(sized, messages)], "flows")
    assert outcome.events == [FLOW] * 400


def test_its_counts_are_kept():
    batch = decoder_for(build_config(), "flows")(Records.of("t/0", [message()], NOW_MS)).batch
    assert (batch.packets[0], batch.bytes[0], batch.sampling_rate[0]) == (2, 120, 1000)


@pytest.mark.parametrize("separator", [b"", b"\n"])
def test_a_file_of_messages_that_is_cut_short_keeps_the_whole_ones(separator, tmp_path):
    (tmp_path / "flows").write_bytes(((sized(message()) + separator) * 20_000)[:-5])
    outcome = read(tmp_path / "flows", stream="flows")
    assert (outcome.events, len(outcome.warnings)) == ([FLOW] * 19_999, 1)


def test_a_sample_of_something_other_than_ip_is_skipped():
    assert decode([message({1: 1, 110: END_NS})], "flows").skipped == {"not an IP flow": 1}


def test_every_damaged_message_is_accounted_for():
    chance = random.Random(1)
    values = []
    for _ in range(3000):
        value = bytearray(chance.choice([message(), sized(message()) * 2]))
        at = chance.randrange(len(value))
        value[at : at + chance.choice([0, 1, 2, 99])] = chance.choice(
            [b"\xff" * 9, chance.randbytes(1)]
        )
        values.append(bytes(value))
    outcome = decode(values, "flows")
    assert len(outcome.events) + len(outcome.rejections) + outcome.skipped.total() >= len(values)
