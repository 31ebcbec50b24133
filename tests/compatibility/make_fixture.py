"""Stores what today's formats look like: `python -m tests.compatibility.make_fixture NAME`.

Run it once for each release that changes a format, and keep the earlier fixtures.
"""

import asyncio
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

import msgspec

from sketchstream.runtime.envelope import Envelope
from tests.support import kafka_traffic
from tests.support.commands import sketchstream
from tests.support.harness import Harness

STREAMS = ("views", "flows", "pages")
SHARDS = 2
SETTINGS = """
[metrics.viewers]
precision = 8
[metrics.smallest]
stream = "views"
count = "viewer"
sketch = "bottom-k"
precision = 6
value = "ts"
[metrics.minima]
stream = "views"
count = "viewer"
sketch = "min-average"
precision = 6
"""


def traffic(rounds):
    made = [kafka_traffic.round_of(1, number) for number in rounds]
    kept = {"views": slice(41), "flows": slice(None), "pages": slice(None)}
    return {name: [line for each in made for line in each[name][kept[name]]] for name in STREAMS}


def write_inputs(folder, part, rounds):
    for stream, records in traffic(rounds).items():
        (folder / f"{part}.{stream}").write_bytes(b"\n".join(records) + b"\n")


def input_flags(*parts):
    return [word for part in parts for name in STREAMS for word in (f"--{name}", f"{part}.{name}")]


def records_in(folder, part, stream):
    return (folder / f"{part}.{stream}").read_bytes().splitlines()


def sharded(folder, state):
    settings = msgspec.toml.decode((folder / "settings.toml").read_bytes())
    return Harness(state, shards=SHARDS, settings=settings)


async def shards_and_envelopes(folder):
    """As on Kafka: each shard's changelog, and envelopes of every kind that were still to apply."""
    async with sharded(folder, folder / "sharded") as harness:
        for stream in STREAMS:
            await harness.feed(stream, records_in(folder, "first", stream))
        await harness.idle(3000)
        waiting = []
        await harness.feed("pages", records_in(folder, "second", "pages")[:8])
        for at, shard in enumerate(harness.cluster._shards):
            shard.apply = lambda envelope, _, at=at: waiting.append((at, envelope.encode()))
        await harness.cluster.checkpoint()
        await harness.feed("pages", records_in(folder, "second", "pages")[8:])
        for stream in STREAMS[:2]:
            await harness.feed(stream, records_in(folder, "second", stream))
        sections = harness.cluster._sections
        stored = Sharded([dict(each.scan(b"", b"")) for each in sections], waiting, harness.results)
    shutil.rmtree(folder / "sharded")
    assert any(Envelope.decode(data).progress is None for _, data in waiting)
    (folder / "sharded.msgpack").write_bytes(msgspec.msgpack.encode(stored))


class Sharded(msgspec.Struct):
    changelogs: list[dict[bytes, bytes]]
    envelopes: list[tuple[int, bytes]]
    results: dict[str, list[tuple[bytes, bytes | None]]]


def main(name):
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "settings.toml").write_text(SETTINGS)
        write_inputs(folder, "first", range(12))
        write_inputs(folder, "second", range(12, 24))
        stored = ("--state", "state", "--out", "out", "--config", "settings.toml")
        sketchstream("run", *input_flags("first"), *stored, cwd=folder)
        for log in folder.glob("state/embedded/LOG*"):
            log.unlink()
        asyncio.run(shards_and_envelopes(folder))
        with tarfile.open(Path(__file__).with_name(f"{name}.tar.xz"), "x:xz") as archive:
            for path in sorted(folder.iterdir()):
                archive.add(path, path.name)


if __name__ == "__main__":
    main(sys.argv[1])
