"""One suite for every way to an application."""

import gzip
import io
import ipaddress
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import sketchstream
from sketchstream.client import over_http
from sketchstream_core.distinct import UltraLogLog
from tests.support.commands import eventually
from tests.support.requirements import data_file

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)
VIEWS = [
    {"ts": NOON + timedelta(minutes=n % 2), "item": "a/b c&d" if n % 3 else "x", "viewer": n % 10}
    for n in range(30)
]
TEXT = " ".join(f"word{number}" for number in range(300))


def test_counts_come_typed_with_the_apis_field_names(app):
    assert app.send("views", VIEWS).accepted == 30
    count = app.count("viewers", key="a/b c&d")
    assert (count.distinct, count.low, count.high, count.events) == (10, 10, 10, 20)
    assert app.count(key=["x", "a/b c&d"]).events == 30
    assert app.count(start=NOON, end=NOON + timedelta(minutes=1)).distinct == 5
    assert app.count(end=NOON + timedelta(minutes=2), last=timedelta(minutes=1)).events == 15
    assert app.series(window="1m").items[0].start == NOON.isoformat()
    assert [each.key for each in app.top(by="events", limit=1).items] == ["a/b c&d"]
    assert {each.key for each in app.trending().items} == {"x", "a/b c&d"}
    assert app.overlap(key=["x", "a/b c&d"]).shared.distinct == 10
    assert UltraLogLog.from_bytes(app.sketch()).estimate().distinct == 10
    assert "viewers" in [each.name for each in app.metrics().items]
    assert app.status().streams["views"].events == 30


def test_a_scan_is_an_alert(app):
    source = ipaddress.ip_address("203.0.113.9")
    probe = {"ts": NOON, "src_ip": source, "dst_ip": "10.0.0.1", "proto": "tcp", "conn_state": "S0"}
    app.send("flows", (probe | {"dst_port": port} for port in np.arange(1, 900)))
    [alert] = eventually(lambda: app.alerts(subject=str(source)).items)
    assert app.alert(alert.id).rule == alert.rule
    assert app.sources(limit=1).items[0].address == str(source)


def test_pages_are_checked_ranked_and_found(app):
    html = f"<title>Home</title><p>{TEXT}</p><a href='/next'>next</a>"
    app.send("pages", [{"url": f"https://a.example/{n}", "html": html.encode()} for n in "12"])
    eventually(lambda: app.page("https://a.example/2").duplicates)
    assert app.check({"url": "https://b.example/", "html": html}).items
    assert not app.check("Nothing like the others at all.").items
    assert app.duplicates().pages == 2
    assert len(app.clusters().items) == 1
    eventually(lambda: len(app.ranks().items) == 3)
    assert [page.url for page in app.frontier().items] == ["https://a.example/next"]
    assert [host.host for host in app.hosts().items] == ["a.example"]
    assert app.search("word7").items[0].title == "Home"


def test_every_kind_of_table_gives_the_same_viewers_as_dicts(app):
    with_gap = [*VIEWS, {"ts": NOON, "item": "x", "viewer": None}]
    tables = [
        pd.DataFrame(with_gap),
        pd.DataFrame(with_gap).convert_dtypes().set_index("ts"),
        pl.DataFrame(with_gap),
        pl.DataFrame(with_gap).lazy(),
        pa.Table.from_pylist(with_gap),
        pa.Table.from_pylist(with_gap).to_reader(),
    ]
    app.send("views", VIEWS)
    for table in tables:
        receipt = app.send("views", table)
        assert (receipt.accepted, receipt.rejected + sum(receipt.skipped.values())) == (30, 1)
    count = app.count(start=NOON, end=NOON + timedelta(minutes=2))
    assert (count.distinct, count.events) == (10, 30 * 7)


def test_a_file_is_a_path_or_open_or_bytes(app, tmp_path):
    text = "item,viewer\né,1\né,2\n"
    path = tmp_path / "views.csv.gz"
    path.write_bytes(gzip.compress(text.encode()))
    for file in (path, str(path), io.BytesIO(path.read_bytes()), io.StringIO(text), text.encode()):
        assert app.send("views", file).accepted == 2
    assert (app.count(key="é").distinct, app.count().events) == (2, 10)


def test_a_file_that_is_too_large_for_one_request_arrives_whole(app, monkeypatch):
    monkeypatch.setattr(over_http, "BODY_BYTES", 1000)
    receipt = app.send("views", data_file("views/apache_logs.log.gz"))
    assert app.count().events == receipt.accepted > 9990


def test_failures_are_the_documented_errors_and_leave_the_application_usable(app, tmp_path):
    failures = [
        (sketchstream.NotFoundError, "no stream 'view'", lambda: app.send("view", VIEWS)),
        (sketchstream.NotFoundError, "viewers", lambda: app.count("visitors")),
        (sketchstream.UsageError, "'last'", lambda: app.count(last="soon")),
        (sketchstream.UsageError, "'keys'", lambda: app.count(keys="x")),
        (sketchstream.UsageError, "key is empty", lambda: app.count(key=[])),
        (sketchstream.UsageError, "must be a dict", lambda: app.send("views", ["x"])),
        (sketchstream.UsageError, "cannot be a object", lambda: app.send("views", {"a": object()})),
        (sketchstream.UsageError, "viewer", lambda: app.send("views", {"item": "x"})),
        (sketchstream.UsageError, "absent", lambda: app.send("views", tmp_path / "absent")),
    ]
    for error, cause, fail in failures:
        with pytest.raises(error, match=cause):
            fail()
    assert app.send("views", []).accepted == 0
    assert app.send("views", VIEWS[0]).accepted == app.count().events == 1
    app.close()
    with pytest.raises(sketchstream.UsageError, match="closed"):
        app.count()
