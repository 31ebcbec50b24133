import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchstream.config.loading import build_config
from sketchstream.inputs.batches import Page, Records
from sketchstream.inputs.decoding import decoder_for
from sketchstream.inputs.pages.files import record_value
from sketchstream.inputs.pages.outcomes import outcome_of

NOW_MS = 1_797_760_800_000
URL = "https://a.example/x"


def decode(*values, settings=None, tombstones=None):
    values = [each if isinstance(each, bytes) else json.dumps(each).encode() for each in values]
    records = replace(Records.of("pages/0", values, NOW_MS), tombstones=tombstones or {})
    return decoder_for(build_config(settings or {}), "pages")(records)


def only_page(value, **options):
    decoded = decode(value, **options)
    assert decoded.rejections == []
    (page,) = decoded.batch.pages
    return page


def test_a_page_needs_only_its_url():
    page = only_page({"url": URL})
    assert (page.url, page.status, page.fetched_ms) == (URL, 200, NOW_MS)


@pytest.mark.parametrize("written", ["yesterday", True, [], "", {"year": 2020}])
def test_a_page_with_an_unreadable_date_is_kept_at_its_arrival(written):
    assert only_page({"url": URL, "ts": written}).fetched_ms == NOW_MS


@pytest.mark.parametrize(
    ("fields", "field_size"),
    [
        ({"status": 301, "location": "/" + "x" * 2**20}, "16KiB"),
        ({"url": URL + "é" * 300_000}, "512KiB"),
    ],
)
def test_a_url_that_no_kafka_record_could_hold_is_rejected(fields, field_size):
    decoded = decode({"url": URL} | fields, settings={"limits": {"field_size": field_size}})
    assert [each.reason[:15] for each in decoded.rejections] == ["the url is over"]


def test_usual_names_are_found_in_any_letter_case():
    page = only_page({"URI": URL, "Body": "<p>hi</p>", "Status_Code": "404", "Timestamp": 1.7e9})
    assert (page.url, page.html, page.status) == (URL, "<p>hi</p>", 404)
    assert page.fetched_ms == 1_700_000_000_000


def test_side_fields_of_another_shape_do_not_lose_the_page():
    page = only_page({"url": [URL], "text": ["a", "b"], "title": {}, "links": "/x", "status": "ok"})
    assert (page.url, page.text, page.links, page.status) == (URL, "a\nb", ["/x"], 200)


def test_a_chosen_field_may_be_nested():
    settings = {"streams": {"pages": {"fields": {"url": "meta.address", "text": "story"}}}}
    page = only_page({"meta": {"address": URL}, "story": "once", "url": "no"}, settings=settings)
    assert (page.url, page.text) == (URL, "once")


def test_half_a_surrogate_pair_does_not_lose_the_page():
    assert only_page(b'{"url": "u", "text": "cut \\ud83d"}').text == "cut \ufffd"


def test_a_record_may_hold_lines_or_an_indented_array():
    pages = [{"url": f"{URL}{number}"} for number in range(3)]
    lines = "\n".join(map(json.dumps, pages)).encode()
    batch = decode(lines, json.dumps(pages, indent=2).encode()).batch
    assert [page.url for page in batch.pages] == [page["url"] for page in pages] * 2
    assert batch.records.tolist() == [0, 0, 0, 1, 1, 1]
    arrivals = [page.arrival for page in batch.pages]
    assert arrivals == sorted(set(arrivals))


@pytest.mark.parametrize("key", [URL.encode(), json.dumps({"url": URL}).encode()])
def test_a_tombstone_removes_the_page_that_its_key_names(key):
    page = only_page(b"", tombstones={0: key})
    assert (page.url, page.status) == (URL, 410)


@pytest.mark.parametrize(
    ("fields", "outcome"),
    [
        ({"status": 206}, "failed"),
        ({"status": 429}, "failed"),
        ({"status": 500}, "failed"),
        ({"status": 301}, "refused"),
        ({"status": 403}, "refused"),
        ({"status": 304}, "unchanged"),
        ({"text": None, "content_type": "application/pdf"}, "refused"),
    ],
)
def test_a_response_with_no_page_is_told_apart_so_that_it_replaces_nothing(fields, outcome):
    [page] = decode({"url": URL, "text": "sorry", **fields}).batch.pages
    assert outcome_of(page) == outcome


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ({"html": "no address"}, "--field url=NAME"),
        ({"url": 7}, "url must be a string"),
        ({"url": URL, "links": 7}, "links must be a list"),
        ({"url": URL, "links": ["/"] * 10_001}, "links_per_page"),
        ({"url": URL, "status": 20}, "status must be"),
        ({"url": URL, "embedding": ["a"]}, "embedding must be"),
        ({"url": URL, "embedding": [1e300]}, "not finite"),
        ({"url": URL, "ts": "2099-01-01T00:00:00Z"}, "future"),
        (b'{"url": "u", "deep": ' + b"[" * 5000 + b"]" * 5000 + b"}", "nest"),
        (b"", "empty"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_page_is_rejected_with_its_cause_and_its_neighbours_are_kept(value, cause):
    decoded = decode({"url": "before"}, value, {"url": "after"})
    assert [page.url for page in decoded.batch.pages] == ["before", "after"]
    (rejection,) = decoded.rejections
    assert cause in rejection.reason
    assert rejection.source == "pages/0/1:1"


def test_a_page_of_five_megabytes_is_within_the_limits_and_a_lowered_limit_holds():
    page = {"url": URL, "html": "word " * 1_000_000}
    assert len(only_page(page).html) == 5_000_000
    (rejection,) = decode(page, settings={"limits": {"record_size": "1MB"}}).rejections
    assert "record_size" in rejection.reason
    assert len(rejection.raw) < 3000


@given(
    st.builds(
        Page,
        url=st.just(URL),
        fetched_ms=st.integers(0, NOW_MS),
        html=st.none() | st.text(),
        text=st.none() | st.text(),
        title=st.none() | st.text(),
        links=st.none() | st.lists(st.text(min_size=1)),
        status=st.sampled_from([200, 404]),
    )
)
def test_a_page_that_is_sent_reads_back_as_it_was(page):
    page.arrival = (NOW_MS, 0)
    page.source = "pages/0/0:1"
    assert only_page(record_value(page)) == page


@given(st.integers(0, 120), st.integers(0, 8), st.binary(max_size=8))
def test_damaged_json_is_only_ever_accepted_or_rejected(at, removed, added):
    page = {"url": URL, "text": "é", "links": ["/a"], "status": 200, "embedding": [0.5], "ts": 1}
    data = json.dumps(page).encode()
    decoded = decode(data[:at] + added + data[at + removed :])
    assert decoded.batch.pages or decoded.rejections or decoded.skipped
