"""Parquet, Avro files and archives, for each kind of stream and by each way in."""

import gzip
import io
import json
import random
import sys
import tarfile
import zipfile
from contextlib import suppress
from datetime import UTC, datetime

import fastavro
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from backports import zstd

from sketchstream.config.loading import build_config
from sketchstream.errors import SketchstreamError
from sketchstream.inputs.files import FileReader, Follower, read_body
from tests.support.reading import Outcome, decode, read

WHEN = datetime(2024, 3, 14, 15, 4, 5, tzinfo=UTC)
ROWS = {
    "views": [{"item": f"v{n}", "viewer": f"u{n}"} for n in range(6)],
    "flows": [{"src_ip": f"10.0.0.{n}", "dst_ip": "10.0.1.9", "proto": "tcp"} for n in range(6)],
    "pages": [{"url": f"https://a.example/{n}", "text": "some words"} for n in range(6)],
}


def lines(rows):
    return b"".join(json.dumps({"ts": WHEN.isoformat(), **row}).encode() + b"\n" for row in rows)


def parquet(rows):
    times = pa.array([WHEN] * len(rows), pa.timestamp("ns", "Asia/Tokyo"))
    out = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(rows).append_column("ts", times), out, row_group_size=4)
    return out.getvalue()


def avro(rows, codec="deflate"):
    fields = [{"name": name, "type": "string"} for name in rows[0]]
    fields.append({"name": "ts", "type": {"type": "long", "logicalType": "timestamp-micros"}})
    out = io.BytesIO()
    schema = {"type": "record", "name": "Row", "fields": fields}
    fastavro.writer(out, schema, [{"ts": WHEN, **row} for row in rows], codec, sync_interval=60)
    return out.getvalue()


def zipped(files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return out.getvalue()


def tarred(files, mode="w"):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode=mode) as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return out.getvalue()


def parts(rows):
    return {
        "a.jsonl": lines(rows[:2]),
        "b/b.gz": gzip.compress(lines(rows[2:4])),
        "c": parquet(rows[4:]),
        ".hidden": b"x",
    }


PACKERS = {
    "Parquet": parquet,
    "Parquet, gzip": lambda rows: gzip.compress(parquet(rows)),
    "Avro": avro,
    "Avro, snappy": lambda rows: avro(rows, "snappy"),
    "zip": lambda rows: zipped(parts(rows)),
    "tar": lambda rows: tarred(parts(rows)),
    "tar.gz": lambda rows: tarred(parts(rows), "w:gz"),
}


def posted(body, stream="views"):
    config = build_config()
    return Outcome().add_chunks(read_body(config, stream, body), config, stream)


@pytest.mark.parametrize("stream", ROWS)
@pytest.mark.parametrize("name", PACKERS)
def test_a_container_reads_as_its_rows_would_and_only_once(name, stream, tmp_path):
    expected = decode([lines(ROWS[stream])], stream).events
    data = PACKERS[name](ROWS[stream])
    (tmp_path / "input").write_bytes(data)
    first = read(tmp_path / "input", stream=stream)
    assert (first.events, first.bytes_read) == (expected, len(data))
    assert decode([data], stream).events == expected
    assert decode(posted(data, stream).record_values, stream).events == expected
    assert read(tmp_path / "input", stream=stream, positions=first.positions).events == []


@pytest.mark.parametrize("name", PACKERS)
def test_a_damaged_container_is_refused_or_read_in_part(name):
    chance = random.Random(name)
    sound = PACKERS[name](ROWS["views"])
    for _ in range(40):
        data = bytearray(sound)
        at = chance.randrange(min(len(data), 4000))
        data[at : at + chance.choice([1, 1, 4, len(data)])] = chance.randbytes(1)
        outcome = decode([bytes(data)])
        assert outcome.events or outcome.rejections or outcome.skipped
        with suppress(SketchstreamError):
            assert posted(bytes(data)).events


@pytest.mark.parametrize("pack", [zipped, lambda files: tarred(files, "w:gz")])
def test_an_archive_that_expands_past_the_limit_is_refused(pack):
    bomb = pack({"views.jsonl": b"\n" * 2**25})
    with pytest.raises(SketchstreamError, match=r"limits\.expansion"):
        posted(bomb)
    assert "limits." in decode([bomb]).reasons[0]


def test_an_archive_that_lands_in_a_followed_folder_is_read(tmp_path):
    (tmp_path / "views.zip").write_bytes(PACKERS["zip"](ROWS["views"]))
    config = build_config()
    follower = Follower(FileReader(config, "views"), [str(tmp_path)], clock=lambda: 2**32)
    counts = [len(Outcome().add_chunks(follower.poll(), config, "views").events) for _ in range(2)]
    follower.close()
    assert counts == [6, 0]


def test_without_pyarrow_the_extra_is_named(monkeypatch):
    data = parquet(ROWS["views"])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(SketchstreamError, match=r'pip install "\.\[parquet\]"'):
        posted(data)


@pytest.mark.parametrize("squeeze", [bytes, zstd.compress])
def test_zstd_with_its_dictionary_in_front_is_read(squeeze):
    samples = [lines([{"item": f"v{n}", "viewer": f"u{n * n}"}]) for n in range(500)]
    trained = zstd.train_dict(samples, 1024)
    stored = squeeze(trained.dict_content)
    frames = b"".join(zstd.compress(each, zstd_dict=trained) for each in samples[:3])
    data = b"\x5d\x2a\x4d\x18" + len(stored).to_bytes(4, "little") + stored + frames
    assert posted(data).events == decode(samples[:3]).events
