import gzip
import io
import zlib
from collections import Counter

import cramjam
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchstream.config.loading import build_config
from sketchstream.inputs.batches import Page, Rejection
from sketchstream.inputs.files import FileReader
from sketchstream.inputs.pages.charsets import page_text
from sketchstream.inputs.pages.files import read_pages
from tests.support.requirements import data_file

CONFIG = build_config({"limits": {"record_size": "4MiB"}})
HTML = "<html><body><p>Grüße aus Köln, und danke für die schönen Bücher</p></body></html>"


def read(path):
    decoded = [chunk.decoded for chunk in FileReader(CONFIG, "pages", positions=[]).read(str(path))]
    assert [each for part in decoded for each in part.rejections] == []
    skipped = sum((part.skipped for part in decoded), Counter())
    return [page for part in decoded for page in part.batch.pages], skipped


def response(body, *headers, status="200 OK", url="https://a.example/"):
    http = "\r\n".join([f"HTTP/1.1 {status}", *headers, "", ""]).encode() + body
    head = (
        f"WARC/1.1\r\nWARC-Type: response\r\nWARC-Target-URI: {url}\r\n"
        "WARC-Date: 2020-01-02T03:04:05Z\r\nContent-Type: application/http; msgtype=response\r\n"
        f"Content-Length: {len(http)}\r\n\r\n"
    )
    return head.encode() + http + b"\r\n\r\n"


def items(archive):
    return list(read_pages("warc", "a.warc", io.BytesIO(archive), CONFIG, "pages", 2 * 10**12))


def chunked(body):
    return b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body)


@pytest.mark.parametrize(
    ("name", "records", "with_content"),
    [
        ("archive-2008.warc.gz", 822, 97),
        ("dupes.warc.gz", 25, 1),
        ("example-iana.org-chunked.warc", 3, 1),
        ("example-wget-bad-target-uri.warc.gz", 6, 1),
        ("iana.warc.gz", 343, 16),
        ("whirlwind.warc.gz", 4, 1),
        ("whirlwind.warc.wet.gz", 2, 1),
    ],
)
def test_every_record_of_a_real_archive_is_a_page_or_counted_as_skipped(
    name, records, with_content
):
    pages, skipped = read(data_file(f"pages/warc/{name}"))
    assert len(pages) + skipped.total() == records
    assert sum(bool(page.html or page.text) for page in pages) == with_content
    assert all(page.url.startswith("http") for page in pages)


def test_the_licence_texts_are_819_pages():
    pages, _ = read(data_file("pages/spdx-licences.jsonl.gz"))
    assert len({page.url for page in pages}) == 819


def test_undeclared_encodings_are_detected():
    folder = data_file("pages/encodings")
    pages = {page.url: page for page in read(folder)[0]}
    assert len(pages) == 14
    for path in folder.iterdir():
        encoding = path.stem.rstrip("abcdefghijklmnopqrstuvwxyz").rstrip("-") or path.stem
        encoding = encoding.replace("SHIFT_JIS", "cp932")  # As browsers read it.
        assert pages[path.as_uri()].html == path.read_bytes().decode(encoding), path.name


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_resaved_page_reads_the_same(encoding):
    assert page_text(HTML.encode(encoding), None) == HTML


def test_the_header_then_the_markup_name_a_legacy_encoding():
    marked = '<meta charset="koi8-r">да'
    assert page_text(marked.encode("cp1251"), "windows-1251") == marked
    assert page_text(marked.encode("koi8-r"), None) == marked


def test_a_folder_gives_its_pages_and_counts_its_other_files(tmp_path):
    (tmp_path / "a b.HTML").write_text(HTML)
    (tmp_path / "notes.txt").write_text("<not> markup")
    (tmp_path / "style.css").write_text("p { color: red }")
    (tmp_path / "logo.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")
    pages, skipped = read(tmp_path)
    assert [(page.url.rpartition("/")[2], page.html, page.text) for page in pages] == [
        ("a%20b.HTML", HTML, None),
        ("notes.txt", None, "<not> markup"),
    ]
    assert skipped.total() == 2


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (chunked(HTML.encode()), ["Transfer-Encoding: chunked"]),
        (gzip.compress(HTML.encode()), ["Content-Encoding: gzip"]),
        (zlib.compress(HTML.encode()), ["Content-Encoding: deflate"]),
        (zlib.compress(HTML.encode())[2:-4], ["Content-Encoding: deflate"]),
        (bytes(cramjam.brotli.compress(HTML.encode())), ["Content-Encoding: br"]),
        (bytes(cramjam.zstd.compress(HTML.encode())), ["Content-Encoding: zstd"]),
        (
            chunked(gzip.compress(HTML.encode())),
            ["Content-Encoding: GZIP", "transfer-encoding: chunked"],
        ),
        (HTML.encode(), ["Content-Encoding: gzip", "Transfer-Encoding: chunked"]),
    ],
    ids=["chunked", "gzip", "deflate", "raw deflate", "brotli", "zstd", "both", "stored decoded"],
)
def test_a_body_is_decoded_as_its_headers_say(body, headers):
    (page,) = items(response(body, "Content-Type: text/html", *headers))
    assert (page.html, page.fetched_ms) == (HTML, 1_577_934_245_000)


def test_a_redirect_keeps_its_target_and_a_404_its_status():
    moved, gone = items(
        response(b"", "Location: /new", status="301 Moved") + response(b"no", status="404 Gone")
    )
    assert (moved.status, moved.location, gone.status, gone.text) == (301, "/new", 404, None)


def test_a_page_is_read_from_behind_interim_responses():
    final = b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n" + HTML.encode()
    hints = b"HTTP/1.1 103 Early Hints\r\nLink: </a.css>; rel=preload\r\n\r\n"
    page, endless = items(
        response(hints + final, status="100 Continue")
        + response(hints * 9 + final, status="100 Continue")
    )
    assert (page.status, page.html) == (200, HTML)
    assert "interim" in endless.reason


def test_a_body_that_inflates_past_the_limit_is_rejected_and_the_archive_goes_on():
    bomb = response(gzip.compress(b" " * 2**24), "Content-Encoding: gzip")
    rejection, page = items(bomb + response(HTML.encode()))
    assert "record_size" in rejection.reason
    assert page.html == HTML


def test_a_truncated_archive_keeps_what_was_whole_and_says_so():
    page, rejection = items((response(HTML.encode()) * 2)[:-30])
    assert page.html == HTML
    assert (rejection.source, "truncated" in rejection.reason) == ("a.warc:2", True)


@given(st.integers(0, 420), st.integers(0, 30), st.binary(max_size=12))
def test_damage_to_one_record_never_raises_nor_loses_the_record_before(at, removed, added):
    packed = chunked(gzip.compress(HTML.encode(), mtime=0))
    record = response(packed, "Content-Encoding: gzip", "Transfer-Encoding: chunked")
    damaged = record[:at] + added + record[at + removed :]
    first, *rest = items(record + damaged + record)
    assert first.html == HTML
    assert rest
    assert all(isinstance(item, Page | Rejection | str) for item in rest)
