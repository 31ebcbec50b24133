"""Breakdowns against exact counts."""

import gzip
import re
from collections import defaultdict
from datetime import datetime
from urllib.parse import parse_qs, unquote, urlsplit

import pytest
import ua_parser
from crawlerdetect import CrawlerDetect
from mmdb_writer import MMDBWriter
from netaddr import IPSet

from tests.support.counts import HOUR, NOW, api_of, counting, iso, random_views, view
from tests.support.requirements import data_file
from tests.support.visits import IPHONE, request

ASSET = re.compile(
    r"\.(png|css|ico|jpe?g|js|txt|gif|jar|ttf|pdf|xml|svg|xsl|exe|gz|deb|woff|swf|doc|gem|zip)$",
    re.IGNORECASE,
)


def page_views(folder, shards=1, **stream):
    settings = {"streams": {"views": {"page_views": True, **stream}}}
    return counting(folder / "state", settings=settings, shards=shards, bounded=True)


def countries(folder):
    writer = MMDBWriter(ip_version=6, ipv4_compatible=True)
    writer.insert_network(IPSet(["0.0.0.0/1"]), {"country": {"iso_code": "DE"}})
    writer.insert_network(IPSet(["128.0.0.0/2"]), {"country_code": "JP", "country": "Japan"})
    writer.to_db_file(str(folder / "countries.mmdb"))
    return str(folder / "countries.mmdb")


async def shares(get, dimension, **parameters):
    answer = await get("breakdown", dimension=dimension, limit=1000, **parameters)
    return {each["value"]: (each["distinct"], each["events"]) for each in answer["items"]}


def exactly(pairs):
    viewers = defaultdict(list)
    for value, viewer in pairs:
        if value:
            viewers[value].append(viewer)
    return {value: (len(set(seen)), len(seen)) for value, seen in viewers.items()}


def plain_visits(lines):
    """The log's page views, by the standard library and the user agent libraries alone."""
    detector = CrawlerDetect()
    for line in lines:
        head, asked, outcome, referrer, _, agent, *_ = line.split('"')
        method, target, _ = asked.split()
        path, _, query = target.partition("?")
        if method != "GET" or outcome.split()[0] not in ("200", "206", "304"):
            continue
        if ASSET.search(path) or detector.is_crawler(agent):
            continue
        client = head.split()[0]
        site = (urlsplit(referrer).hostname or "(direct)").removeprefix("www.")
        site = re.sub(r"\\x(..)", lambda escape: f"%{escape[1].upper()}", site)
        is_own = site.endswith("semicomplete.com") or referrer == agent == "-"
        parameters = parse_qs(query)
        yield {
            "viewer": client,
            "time": datetime.strptime(head.split("[")[1].strip("] "), "%d/%b/%Y:%H:%M:%S %z"),
            "page": re.sub("//+", "/", unquote(path)).removesuffix("/index.html").rstrip("/")
            or "/",
            "referrer": None if is_own else site,
            "campaign": parameters.get("utm_campaign", parameters.get("utm_source", [""]))[0],
            "country": ["DE", "DE", "JP", None][int(client.split(".")[0]) // 64],
            **(plain_software(agent) if agent != "-" else {}),
        }


def plain_software(agent):
    parsed = ua_parser.parse(agent).with_defaults()
    editions = ("Mobile", "iOS", "UI/WKWebView", "WebView")
    words = [word for word in parsed.user_agent.family.split() if word not in editions]
    system = {"Mac OS X": "macOS", "Ubuntu": "Linux", "CentOS": "Linux"}.get(parsed.os.family)
    is_mobile = any(each in agent for each in ("Mobi", "iPhone", "iPod", "MIDP", "Opera Mini"))
    is_android = "Android" in agent and not is_mobile
    if re.search("iPad|Silk/|Kindle|Tablet(;|\\))", agent) or (is_android and "Mozilla/" in agent):
        device = "Tablet"
    elif is_mobile or is_android:
        device = "Phone"
    else:
        device = "Desktop" if re.search("Windows|Macintosh|X11|Linux", agent) else "Other"
    return {"browser": " ".join(words), "system": system or parsed.os.family, "device": device}


@pytest.mark.slow
async def test_every_breakdown_of_a_real_log_agrees_with_an_exact_count(tmp_path):
    log = gzip.decompress(data_file("views/apache_logs.log.gz").read_bytes())
    visits = list(plain_visits(log.decode().splitlines()))
    stream = {"sites": "semicomplete.com", "geoip": countries(tmp_path)}
    async with page_views(tmp_path, 3, **stream) as harness, api_of(harness) as get:
        await harness.feed("views", log.splitlines())
        await harness.finish()
        top = {each["key"]: each["distinct"] for each in (await get("top", limit=20))["items"]}
        pages = exactly((each["page"], each["viewer"]) for each in visits)
        assert top == {page: pages[page][0] for page in top}
        assert len(top) == 20
        assert not any(map(ASSET.search, top))

        day = {"from_": "2015-05-18", "to": "2015-05-19"}
        scopes = [
            ({}, visits),
            (day, [each for each in visits if each["time"].day == 18]),
            *(({"key": page}, [v for v in visits if v["page"] == page]) for page in list(top)[:3]),
        ]
        for dimension in (await get("metrics"))["items"][0]["breakdowns"]:
            for parameters, some in scopes:
                exact = exactly((each.get(dimension), each["viewer"]) for each in some)
                assert await shares(get, dimension, **parameters) == exact, (dimension, parameters)
        assert {record["metric"] for record in harness.latest("counts")} == {"viewers"}


@pytest.mark.parametrize("shards", [1, 3])
async def test_any_field_breaks_down_any_key_and_range(tmp_path, shards, small_leaves):
    events = random_views(1, 3000, items=12)
    for number, event in enumerate(events):
        event["item"] = event["item"].replace("item-11", "item-1|x")
        event["plan"] = ["free", "a|b\\", None][number % 3]
    metric = {"breakdowns": "plan", "filter": "viewer != u7"}
    counted = [each for each in events if each["viewer"] != "u7"]

    async def check():
        async with api_of(harness) as get:
            assert await shares(get, "plan") == exactly((e["plan"], e["viewer"]) for e in counted)
            for key in ("item-1", "item-1|x"):
                some = [e for e in counted if e["item"] == key and e["ts"] >= NOW - HOUR]
                found = await shares(get, "plan", key=key, from_=iso(NOW - HOUR))
                assert found == exactly((e["plan"], e["viewer"]) for e in some)

    async with counting(tmp_path, metric=metric, shards=shards) as harness:
        await harness.feed("views", events)
        await harness.restart()
        await check()
        await harness.reshard(2)
        await check()


async def test_a_breakdown_added_to_a_metric_says_from_when_it_is_complete(tmp_path):
    async with counting(tmp_path) as harness:
        await harness.feed("views", [view(NOW - HOUR, viewer="u", plan="free")])
        await harness.restart()
    async with counting(tmp_path, metric={"breakdowns": "plan"}) as harness, api_of(harness) as get:
        await harness.feed("views", [view(NOW - 60, plan="paid")], first_offset=1)
        answer = await get("breakdown", dimension="plan")
        assert [each["value"] for each in answer["items"]] == ["paid"]
        assert (answer["complete"], answer["complete_from"]) == (False, iso(NOW - HOUR + 60))
        assert (await get("breakdown", dimension="plan", from_=iso(NOW - 600)))["complete"]
        assert (await get("counts"))["distinct"] == 2


async def test_a_breakdown_keeps_to_its_budget_and_says_so(tmp_path):
    metric = {"breakdowns": "tag", "max_breakdown_keys": 10}
    async with counting(tmp_path, metric=metric) as harness, api_of(harness) as get:
        await harness.feed("views", [view(NOW - 5, tag=f"t{at}") for at in range(100)])
        answer = await get("breakdown", dimension="tag", limit=100)
        assert (len(answer["items"]), answer["unkeyed_events"]) == (10, 90)
        assert not answer["complete"]
        assert (await get("counts", key="a"))["events"] == 100


async def test_a_step_within_the_site_has_no_referrer(tmp_path):
    lines = [
        request("/a", referrer="https://WWW.Search.example:8443/?q=a", agent=IPHONE),
        request("/a?utm_campaign=Spring+sale"),
        request("https://www.shop.example/a", referrer="http://shop.example/"),
        "shop.example:443 " + request("/a", referrer="https://shop.example/b"),
    ]
    async with page_views(tmp_path) as harness, api_of(harness) as get:
        await harness.feed("views", [line.encode() for line in lines])
        assert await shares(get, "referrer") == {"search.example": (1, 1), "(direct)": (1, 1)}
        assert await shares(get, "campaign", key="/a/") == {"Spring sale": (1, 1)}
        assert not (await get("breakdown", dimension="country"))["available"]
        assert "it has referrer" in (await get("breakdown", dimension="x", status=404))["error"]


async def test_a_trackers_own_classes_are_used_where_there_is_no_user_agent(tmp_path):
    event = view(NOW - 5, "/a", device={"category": "mobile"}, geo={"country": "Peru"})
    async with page_views(tmp_path) as harness, api_of(harness) as get:
        await harness.feed("views", [event])
        assert await shares(get, "device") == {"mobile": (1, 1)}
        assert await shares(get, "country") == {"Peru": (1, 1)}
        assert await shares(get, "referrer") == {}
