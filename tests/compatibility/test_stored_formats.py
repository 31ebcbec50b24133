"""What each release stored goes on, with more input, to the results of an unbroken run."""

import tarfile
from collections import defaultdict
from pathlib import Path

import msgspec
import pytest

from sketchstream.runtime.embedded.state_folder import StateFolder
from sketchstream.runtime.envelope import Envelope
from sketchstream.runtime.ranker.job import Ranker
from tests.compatibility.make_fixture import STREAMS, Sharded, input_flags, records_in, sharded
from tests.support.commands import IDENTITIES, results_in, sketchstream
from tests.support.kafka_outcome import Outcome


@pytest.fixture(params=["0.1.0"])
def stored(request, tmp_path):
    with tarfile.open(Path(__file__).with_name(f"{request.param}.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_a_state_folder_opens_whole_and_resumes_its_files(stored):
    command = ("run", *input_flags("first", "second"), "--config", "settings.toml")
    sketchstream(*command, "--out", "unbroken", cwd=stored)
    sketchstream(*command, "--out", "out", "--state", "state", cwd=stored)
    expected = Outcome.of(results_in(stored / "unbroken"))
    assert all((expected.counts, expected.incidents, expected.pairs, expected.ranks))
    assert Outcome.of(results_in(stored / "out")).differences(expected) == []


async def concluded(harness):
    await harness.finish()
    await Ranker(harness.cluster).rank_if_changed(final=True)
    await harness.finish()
    return Outcome.of({name: harness.latest(name) for name in IDENTITIES})


async def test_changelog_entries_and_waiting_envelopes_open_whole(stored):
    async with sharded(stored, stored / "unbroken") as harness:
        for part in ("first", "second"):
            for stream in STREAMS:
                await harness.feed(stream, records_in(stored, part, stream))
        expected = await concluded(harness)

    earlier = msgspec.msgpack.decode((stored / "sharded.msgpack").read_bytes(), type=Sharded)
    folder = StateFolder(stored / "restored")
    folder.commit({folder.section(str(at)): each for at, each in enumerate(earlier.changelogs)})
    folder.close()
    async with sharded(stored, stored / "restored") as harness:
        harness.results = defaultdict(list, earlier.results)
        for shard, data in earlier.envelopes:
            await harness.cluster.deliver(shard, Envelope.decode(data))
        assert (await concluded(harness)).differences(expected) == []
