"""A change that fails these needs a new version of the pages pipeline."""

import hashlib
import typing

import msgspec

from sketchstream.dedup import records
from sketchstream.dedup.pipeline import PIPELINE
from tests.support.pages import Crawl, fetch
from tests.support.similarity import edited, essay


async def test_stored_entries_keep_their_format(tmp_path):
    text = essay(1)
    async with Crawl(tmp_path, dedup={"expire_after": "1d"}) as crawl:
        await crawl.post(fetch("a", text, 1, title="A"), fetch("b", text, 2))
        await crawl.post(fetch("c", edited(text, 1), 3), fetch("d", None, 4, status=404))
        stores = (crawl.stage(name).context.store for name in PIPELINE.stages)
        entries = [list(store.scan(b"")) for store in stores]
    assert [bytes(key[0] for key, _ in each) for each in entries] == [b"ddeeeepppprrt", b"bcoot"]
    digest = hashlib.sha256(msgspec.msgpack.encode(entries)).hexdigest()[:12]
    assert (PIPELINE.version, digest) == (2, "2ed96e17f491")


def test_messages_keep_their_tags_and_fields():
    messages = typing.get_args(records.UrlStageMessage | records.ContentStageMessage)
    parts = (records.Content, records.PageRef, records.Target)
    layouts = [
        (each.__struct_config__.tag, " ".join(each.__struct_fields__)) for each in messages + parts
    ]
    assert layouts == [
        (0, "url stamp status title content traits"),
        (1, "page term targets"),
        (2, "url term"),
        (3, "page content"),
        (4, "page fingerprint"),
        (5, "sender fingerprint term code canonical"),
        (6, "sender fingerprint term"),
        (7, "sender page term content"),
        (8, "fingerprint term found"),
        (9, "sender keys slots held"),
        (10, "found"),
        (11, "sender id"),
        (12, "sender keys completes"),
        (None, "fingerprint code sample"),
        (None, "since url version canonical"),
        (None, "term url similarity exact contains"),
    ]
