"""`page_views` counts people reading pages. The cases in page_views/ are model-labelled."""

import gzip
import json
import random
import tomllib
from collections import defaultdict
from pathlib import Path

import pytest
from crawlerdetect import CrawlerDetect
from hypothesis import given
from hypothesis import strategies as st

import sketchstream
from sketchstream.config.loading import build_config
from sketchstream.errors import UsageError
from sketchstream.inputs.files import FileReader
from sketchstream.inputs.visits import agents, memo, urls
from sketchstream.inputs.visits.agents import AgentKind
from sketchstream_core.text_column import TextColumn
from tests.support.reading import configured, decode, read
from tests.support.requirements import ROOT, data_file
from tests.support.visits import FIREFOX, IPHONE, request

FOLDER = Path(__file__).parent / "page_views"
CASES = [json.loads(line) for line in (FOLDER / "expected.jsonl").read_text().splitlines()]


def views(records, **settings):
    values = [each if isinstance(each, str) else json.dumps(each) for each in records]
    return decode(values, config=configured(**{"page_views": True} | settings))


def items(outcome):
    return [item for _, item, *_ in outcome.events]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["what"])
def test_a_case_has_its_viewers_and_pages(case):
    outcome = read(FOLDER / case["file"], config=configured(page_views=True))
    viewers = defaultdict(set)
    for _, item, viewer, *_ in outcome.events:
        viewers[item].add(viewer)
    assert len(outcome.events) == case["events"]
    assert len(set().union(*viewers.values())) == case["viewers"]
    assert sorted(map(len, viewers.values())) == case.get("per_item", [1])
    assert outcome.reasons == outcome.warnings == []


def test_what_is_skipped_is_counted_by_reason():
    outcome = read(FOLDER / "noise.log", config=configured(page_views=True))
    reasons = {"asset": 6, "bot": 2, "health probe": 1, "not GET": 2, "error": 1, "redirect": 1}
    assert outcome.skipped == reasons


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (request("/a", agent="-"), None),
        (request("/a", status=304), None),
        (request("/health"), None),
        (request("/v1.2/notes"), None),
        (request("/a", agent=FIREFOX.replace("X11", "Linux; Android 9; CUBOT X19")), None),
        ({"item": "trailer.mp4", "viewer": "v", "status": "published", "method": "app"}, None),
        ({"url": "/a", "ip": "::1", "event": "access", "method": "get"}, None),
        ({"url": "/wiki/Node.js", "ip": "::1", "event": "$pageview", "method": "POST"}, None),
        (request("/health", agent="-"), "health probe"),
        (request("/", agent="ELB-HealthChecker/2.0"), "health probe"),
        (request("/", agent="Edge Health Probe"), "health probe"),
        (request("/", agent="Azure Traffic Manager Endpoint Monitor"), "health probe"),
        (request("/", agent="AlwaysOn"), "health probe"),
        (request("/", agent="Prometheus/2.45.0"), "health probe"),
        (request("/", agent="Apache/2.4.41 (Ubuntu) (internal dummy connection)"), "health probe"),
        (request("/a", agent="python-requests/2.32"), "bot"),
        (request("/a", agent="Mozilla/5.0+(compatible;+bingbot/2.0)"), "bot"),
        ({"url": "/a", "ip": "::1", "request": {"headers": {"User-Agent": ["curl/8"]}}}, "bot"),
        (request("/App.CSS?v=2"), "asset"),
        (request("/_next/image?url=a"), "asset"),
        (request("/socket", status=101), "no content"),
        ({"event_name": "session_start", "user_pseudo_id": "v"}, "another event type"),
    ],
)
def test_only_evidence_makes_an_event_no_page_view(record, reason):
    outcome = views([record])
    assert (len(outcome.events), outcome.skipped) == ((0, {reason: 1}) if reason else (1, {}))


def test_the_reasons_and_the_event_types_can_be_chosen():
    assert items(views([request("/a.ts"), request("/a.ts", status=404)], count_anyway="asset")) == [
        "/a.ts"
    ]
    events = [{"item": name, "viewer": "v", "event": name} for name in ("Play", "page_view")]
    assert items(views(events, page_events="play")) == ["Play"]


@pytest.mark.parametrize(
    ("spelling", "page"),
    [
        ("https://www.example.com", "/"),
        ("/index.php", "/"),
        ("//docs//Default.aspx", "/docs"),
        ("/docs/;jsessionid=1A#top", "/docs"),
        ("/cafe%CC%81/", "/café"),
        ("/a%2fb%e9%00", "/a%2Fb%E9%00"),
        ("http://example.com/watch?v=1&UTM_Source=x&gclid=2&list=a+b", "/watch?list=a b&v=1"),
        ("/a?msclkid=1&__hstc=2&__cf_chl_tk=3&_bhlid=4&ck_subscriber_id=5", "/a"),
        ("/a?x=1&amp;utm_source=b&amp%3Butm_medium=c&amp;y=2", "/a?x=1&y=2"),
        ("/#/settings/?tab=1", "/#/settings"),
        ("video-7/?x", "video-7/?x"),
    ],
)
def test_a_page_has_one_spelling(spelling, page):
    assert items(views([{"item": spelling, "viewer": "v"}])) == [page]


@given(st.lists(st.sampled_from([*"/?#&=+a.é", "%2F", "%E9", "%20", "index.html", "utm_x"])))
def test_a_pages_spelling_names_that_page(parts):
    page = urls.page_of("".join(["/", *parts]).encode())
    assert urls.page_of(page) == page


@pytest.mark.parametrize(
    ("referrer", "site"),
    [
        ("https://www.xn--mnchen-3ya.de/", "xn--mnchen-3ya.de"),
        ("https://M%C3%9Cnchen.de/", "xn--mnchen-3ya.de"),
        ("faß.de", "xn--fa-hia.de"),
        ("http%3A%2F%2Fwww.example.com%2Fa", "example.com"),
        ("android-app://com.google.android.gm/", "com.google.android.gm"),
        ("about:blank", ""),
        ("file:///C:/a.html", ""),
        ("null", ""),
    ],
)
def test_a_site_has_one_spelling(referrer, site):
    assert urls.site_of(referrer.encode()).decode() == site


@pytest.mark.parametrize(
    "query", ["utm_source=a&amp;utm_campaign=b", "matomo_campaign=b", "piwik_campaign=b"]
)
def test_a_campaign_is_found_however_it_is_written(query):
    assert urls.campaign_in(query.encode()) == b"b"


def test_sending_only_what_is_no_page_view_is_no_error():
    bot = {"item": "/a", "viewer": "v", "user_agent": "Googlebot/2.1"}
    with sketchstream.embedded(config={"streams": {"views": {"page_views": True}}}) as app:
        receipt = app.send("views", bot)
        assert (receipt.accepted, receipt.skipped) == (0, {"bot": 1})
        with pytest.raises(UsageError, match="no usable record"):
            app.send("views", [bot, {"item": "/a"}])


def test_an_address_has_one_spelling():
    spellings = ["2001:DB8:0:0::07", "[2001:db8::7]:443", "::ffff:c000:20a", "192.000.002.010"]
    outcome = views([{"item": "/", "viewer": each} for each in [*spellings, "Ab:c"]])
    assert [event[2] for event in outcome.events] == [
        *["2001:db8::7"] * 2,
        *["192.0.2.10"] * 2,
        "Ab:c",
    ]


@pytest.mark.parametrize("page_views", [False, True])
def test_named_query_parameters_are_kept(page_views):
    records = [
        request("/watch?t=9&v=%61b&utm_source=x"),
        request("/watch?t=9"),
        {"page_location": "/watch?v=ab&t=3#top", "viewer": "v"},
        {"cs-uri-stem": "/watch", "cs-uri-query": "v=ab", "c-ip": "::1"},
        {"item": "clip-7", "url": "/watch?v=ab", "viewer": "v"},
    ]
    outcome = views(records, page_views=page_views, keep_query="v")
    assert items(outcome) == ["/watch?v=ab", "/watch", "/watch?v=ab", "/watch?v=ab", "clip-7"]


def test_a_bad_user_agent_costs_no_view():
    line = request("/a", agent="Mozilla/5.0 @" + "x" * 20_000).encode().replace(b"@", b"\xff")
    assert items(decode([line], config=configured(page_views=True))) == ["/a"]


@pytest.mark.parametrize(
    ("agent", "software"),
    [
        (FIREFOX, "Desktop Firefox Linux"),
        (IPHONE, "Phone Safari iOS"),
        (IPHONE.replace(" ", "%20"), "Phone Safari iOS"),
        (IPHONE.replace("iPhone", "iPad"), "Tablet Safari iOS"),
        (
            "Mozilla/5.0 (Linux; Android 10; K) Chrome/133.0.0.0 Safari/537.36",
            "Tablet Chrome Android",
        ),
        (
            "Mozilla/5.0 (Linux; Android 10) Chrome/133.0.0.0 Mobile Safari/537",
            "Phone Chrome Android",
        ),
        ("Mozilla/5.0 (Windows NT 10.0) Chrome/133.0.0.0 Edg/133.0.0.0", "Desktop Edge Windows"),
    ],
)
def test_a_user_agent_gives_its_device_browser_and_system(agent, software):
    assert b" ".join(agents.software_of(agent.encode())).decode() == software


def test_bots_are_those_that_the_library_itself_finds():
    log = gzip.decompress(data_file("views/apache_logs.log.gz").read_bytes()).decode()
    seen = {line.split('"')[5] for line in log.splitlines()}
    bots = {each for each in seen if agents.kind_of(each.encode()) >= AgentKind.BOT}
    assert bots == set(filter(CrawlerDetect().is_crawler, seen))


def test_what_is_remembered_is_bounded_by_its_size():
    calls = []
    length_of = memo.remembered(lambda text: calls.append(text) or len(text))
    texts = [b"a", b"a", *(bytes([byte]) * 2**20 for byte in range(9)), b"a"]
    assert list(map(length_of, texts)) == list(map(len, texts))
    assert calls.count(b"a") == 2


@pytest.mark.parametrize(
    ("name", "page_views", "is_advised"),
    [("noise.log", False, True), ("noise.log", True, False), ("ga4-flat.csv", False, False)],
)
def test_a_log_of_assets_and_bots_suggests_the_switch(name, page_views, is_advised):
    chunks = FileReader(configured(page_views=page_views), "views").read(str(FOLDER / name))
    [choice] = [each for chunk in chunks for each in chunk.decoded.choices]
    assert ("--page-views" in (choice.advice or "")) == is_advised


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(UsageError, match="for events, not flows"):
        build_config({"streams": {"flows": {"page_views": True}}})
    with pytest.raises(UsageError, match="not an MMDB file"):
        views([], geoip=str(FOLDER / "noise.log"))
    with pytest.raises(UsageError, match=r"cannot read none\.mmdb"):
        views([], geoip="none.mmdb")


def test_a_columns_memo_is_right_though_values_share_slots_and_it_fills_up(monkeypatch):
    monkeypatch.setattr(memo, "_SLOTS", 8)
    monkeypatch.setattr(memo, "_TEXT_BYTES", 60)
    reversed_of = memo.TextMemo(lambda text: text[::-1])
    draw = random.Random(1)
    batches = [[b"x" * (at % 2) + b"%d" % draw.randrange(40) for at in range(30)] for _ in range(9)]
    columns = [reversed_of(memo.HashedColumn.of(TextColumn.of(each))) for each in batches]
    assert [each.values() for each in columns] == [[v[::-1] for v in each] for each in batches]


def test_the_manuals_example_lets_a_live_streams_segments_through():
    page = (ROOT / "docs/reference/page-views.md").read_text()
    config = build_config(tomllib.loads(page.split("```toml")[1].partition("```")[0]))
    assert items(decode([request("/live/match/7.ts")], config=config)) == ["/live/match/7.ts"]
