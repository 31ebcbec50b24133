import struct

import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c
from hypothesis import given
from hypothesis import strategies as st

from sketchstream.errors import SketchstreamError
from sketchstream.runtime.kafka.fetch import record_batches
from sketchstream.runtime.kafka.fetch.record_batches import Unreadable, split_batches, unpack

APPEND_TIME, CONTROL = 0x08, 0x20
GZIP, SNAPPY, LZ4, ZSTD = 1, 2, 3, 4

fields = st.none() | st.binary(max_size=300)
headers = st.lists(st.tuples(st.text(max_size=5), fields), max_size=2)
records = st.lists(
    st.tuples(st.integers(0, 2**42), fields, fields, headers), min_size=1, max_size=9
)


def resealed(data):
    return data[:17] + struct.pack(">I", calc_crc32c(data[21:])) + data[21:]


def batch(first, rows, *, codec=0, producer=-1, flags=0, step=1):
    builder = DefaultRecordBatchBuilder(2, codec, producer >= 0, producer, 0, 0, 2**30)
    for index, row in enumerate(rows):
        builder.append(index * step, *(row if isinstance(row, tuple) else (7, None, row, [])))
    data = builder.build()
    data[:8] = struct.pack(">q", first)
    data[22] |= flags
    return resealed(bytes(data))


def marker(offset, producer):
    return batch(offset, [b"marker"], producer=producer, flags=CONTROL)


def read(data, start=0, aborted=()):
    batches, end = split_batches(data, start, aborted)
    rows = []
    for part in unpack(batches, start):
        values = [
            None if at in part.nulls else each for at, each in enumerate(part.values.values())
        ]
        rows += zip(part.offsets, part.times_ms, part.keys.values(), values, strict=True)
    return rows, end


def read_with_aiokafka(data, start):
    reader, rows = MemoryRecords(data), []
    while reader.has_next():
        rows += [(r.offset, r.timestamp, r.key or b"", r.value) for r in reader.next_batch()]
    return [row for row in rows if row[0] >= start]


@given(
    st.lists(st.tuples(records, st.integers(0, 4), st.booleans(), st.integers(1, 3)), max_size=5),
    st.integers(0, 20),
)
def test_records_of_any_codec_are_those_that_aiokafka_reads(batches, start):
    data = b"".join(
        batch(30 * index, rows, codec=codec, flags=APPEND_TIME * appended, step=step)
        for index, (rows, codec, appended, step) in enumerate(batches)
    )
    assert read(data, start)[0] == read_with_aiokafka(data, start)


def test_a_batch_that_the_fetch_cuts_short_is_left_for_the_next_fetch():
    first, second = batch(0, [b"a", b"b"]), batch(2, [b"c" * 100])
    for kept in range(len(second)):
        rows, end = read(first + second[:kept])
        assert ([row[3] for row in rows], end) == ([b"a", b"b"], 2)


def test_aborted_records_and_markers_are_passed_over_and_their_offsets_covered():
    log = [
        batch(0, [b"aborted"], producer=1),
        batch(1, [b"committed"], producer=2),
        batch(2, [b"plain"]),
        batch(3, [b"aborted"], producer=1),
        marker(4, 1),
        batch(5, [b"retried"], producer=1),
        marker(6, 2),
        marker(7, 1),
    ]
    rows, end = read(b"".join(log), aborted=[(1, 0)])
    assert ([row[3] for row in rows], end) == ([b"committed", b"plain", b"retried"], 8)


def test_a_flipped_bit_fails_the_checksum():
    data = bytearray(batch(5, [b"value"]))
    data[-3] ^= 1
    with pytest.raises(SketchstreamError, match="offset 5 fails its checksum"):
        read(bytes(data))


@given(records, st.lists(st.tuples(st.integers(0), st.integers(0, 255)), min_size=1, max_size=4))
def test_malformed_records_are_refused_or_stay_within_their_batch(rows, damage):
    data = bytearray(batch(0, rows))
    for at, byte in damage:
        data[57 + at % (len(data) - 57)] = byte
    try:
        parts = list(unpack(split_batches(resealed(bytes(data)), 0, ())[0], 0))
    except SketchstreamError as error:
        assert "malformed" in str(error)  # noqa: PT017
        return
    for body, starts, ends in (column for part in parts for column in (part.keys, part.values)):
        assert ((starts >= 0) & (starts <= ends) & (ends <= len(body))).all()


@pytest.mark.parametrize("codec", [GZIP, LZ4, ZSTD])
def test_a_batch_that_expands_past_the_limit_is_reported_between_its_neighbours(codec, monkeypatch):
    monkeypatch.setattr(record_batches, "MAX_BATCH_BYTES", 2**20)
    data = batch(0, [b"a"]) + batch(1, [bytes(2**21)], codec=codec) + batch(2, [b"b"])
    before, bomb, after = unpack(split_batches(data, 0, ())[0], 0)
    assert isinstance(bomb, Unreadable)
    assert (before.values.values(), bomb[:2], after.values.values()) == ([b"a"], (1, 2), [b"b"])


def test_a_fetch_that_expands_greatly_is_unpacked_a_little_at_a_time():
    data = b"".join(batch(at, [bytes(600_000)], codec=ZSTD) for at in range(20))
    sizes = [len(part.values.data) for part in unpack(split_batches(data, 0, ())[0], 0)]
    assert sum(sizes) > 20 * 600_000
    assert max(sizes) < 7 * 2**20
