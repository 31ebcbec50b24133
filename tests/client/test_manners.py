"""How the API behaves in somebody else's program."""

import inspect
import io
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from pyarrow.dataset import dataset

import sketchstream
from sketchstream.client import app as methods
from sketchstream.client import bodies
from sketchstream.runtime.kafka.dev_broker.local_broker import free_port
from sketchstream.topology import TOPOLOGY
from tests.support.commands import sketchstream as command
from tests.support.requirements import ROOT

VIEW = {"item": "a", "viewer": "b"}


def public(kind):
    return {name for name in vars(kind) if not name.startswith("_")}


def test_every_route_has_a_method_that_the_manual_lists_in_both_forms():
    source = "".join(map(inspect.getsource, methods.AsyncApp.__mro__[:-1]))
    assert [route.path for route in TOPOLOGY.routes if f'"{route.path}"' not in source] == []
    names = set().union(*map(public, methods.AsyncApp.__mro__[:-1]))
    assert names == public(sketchstream.App)
    assert names <= set(re.findall(r"`(\w+)[`(]", (ROOT / "docs/reference/python.md").read_text()))


def test_it_leaves_signals_logging_threads_and_processes_as_they_were(tmp_path):
    script = tmp_path / "no_main_guard.py"
    script.write_text("""
import logging, os, pathlib, signal, sys, threading
import sketchstream
assert "numpy" not in sys.modules

def handlers():
    return [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM, signal.SIGCHLD)]

before = handlers()
with sketchstream.embedded() as app:
    app.send("pages", {"url": "https://a.example/", "html": "<a href='/b'>a link to b</a>"})
    print(len(app.ranks().items))
assert handlers() == before and not logging.root.handlers
assert not [each for each in threading.enumerate() if each.name.startswith("sketchstream")]
assert not "".join(each.read_text() for each in pathlib.Path("/proc/self/task").glob("*/children"))
assert not {"pandas", "polars", "pyarrow", "faust"} & sys.modules.keys()
unclosed = sketchstream.embedded()
unclosed.send("pages", {"url": "https://a.example/", "html": "<a href='/b'>a link to b</a>"})
""")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "2\n"), done.stderr
    assert "Traceback" not in done.stderr


async def test_the_blocking_form_works_inside_a_running_loop_and_shares_state_with_run(tmp_path):
    settings = {"metrics": {"items": {"stream": "views", "count": "item"}}}
    with sketchstream.embedded(config=settings) as app:
        app.send("views", VIEW)
        assert app.count("items").distinct == 1
    with sketchstream.embedded(state=tmp_path / "state") as app:
        app.send("views", VIEW)
        with pytest.raises(sketchstream.SketchstreamError, match="in use"):
            sketchstream.embedded(state=tmp_path / "state")
    (tmp_path / "more.csv").write_text("item,viewer\na,c\n")
    command("run", "--views", tmp_path / "more.csv", "--state", tmp_path / "state")
    async with sketchstream.aio.embedded(state=tmp_path / "state") as app:
        assert (await app.count()).distinct == 2


async def test_a_503_is_waited_out_until_the_timeout():
    refusals = [2]

    async def recovering(request):
        refusals[0] -= 1
        if refusals[0] < 0:
            return web.json_response({"items": []})
        headers = {"Retry-After": "0" if refusals[0] < 9 else "3600"}
        return web.json_response({"error": "shard 1 is moving"}, status=503, headers=headers)

    server = web.Application()
    server.router.add_get("/behind/a/proxy/api/metrics", recovering)
    async with TestServer(server) as running:
        app = await sketchstream.aio.connect(str(running.make_url("/behind/a/proxy/")))
        assert (await app.metrics()).items == []
        refusals[0] = 100
        with pytest.raises(sketchstream.UnavailableError, match="shard 1 is moving"):
            await app.metrics()
        await app.close()


def test_a_wrong_token_and_an_absent_service_are_named(url):
    with sketchstream.connect(url, "guess") as app, pytest.raises(sketchstream.AccessError):
        app.count()
    absent = sketchstream.connect(f"http://127.0.0.1:{free_port()}")
    with absent, pytest.raises(sketchstream.UnavailableError, match="cannot reach"):
        absent.count()
    with pytest.raises(sketchstream.UsageError, match="http://"):
        sketchstream.connect("localhost:6066")


def test_the_examples_of_the_manual_run(capsys):
    for page in ("README.md", "docs/reference/python.md"):
        for code in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
            exec(code, {})
    assert capsys.readouterr().out.split() == ["2", "1", "1", "1", "1"]


def test_a_generator_runs_on_the_callers_thread_and_its_error_says_what_was_stored(monkeypatch):
    def from_a_cursor():
        for item, viewer in database.execute("values ('a', 1), ('a', 2), ('a', 3)"):
            yield {"item": item, "viewer": viewer}
        raise KeyboardInterrupt

    monkeypatch.setattr(bodies, "BODY_BYTES", 1)
    with closing(sqlite3.connect(":memory:")) as database, sketchstream.embedded() as app:
        with pytest.raises(KeyboardInterrupt) as raised:
            app.send("views", from_a_cursor())
        assert raised.value.__notes__ == [f"{app.count().events} events were stored before this."]


def test_a_tables_other_columns_and_its_way_of_coming_change_no_count():
    others = {"read": True, "iter_rows": 1, "watched": pd.Timedelta(3, "s")}
    others |= {"month": pd.Period("2026-03"), "age": pd.Interval(0, 10)}
    view = {"item": 7, "viewer": 42}
    sent = [
        pd.DataFrame([view | others]),
        pd.read_csv(io.StringIO("item,viewer\n7,42\n"), chunksize=1),
        dataset(pa.Table.from_pylist([view])),
        view | {"viewer": Decimal("42.00")},
        bytearray(b"item,viewer\n7,42\n"),
    ]
    with sketchstream.embedded() as app:
        assert [app.send("views", each).accepted for each in sent] == [1] * 5
        for key in (7.0, b"7", np.array([7, 8]), pd.Series([7.0]), {7: 0}.keys(), iter("78")):
            count = app.count(key=key)
            assert (count.distinct, count.events) == (1, 5)
        for nothing in (set(), [None], np.array([])):
            with pytest.raises(sketchstream.UsageError, match="key is empty"):
                app.count(key=nothing)
