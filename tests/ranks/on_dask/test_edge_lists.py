import gzip
import os
import random
import subprocess

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest

from benchmarks.graphs import Web
from benchmarks.on_dask import under_a_cap
from sketchstream.config.ranks import RanksConfig
from sketchstream.errors import SketchstreamError, UsageError
from sketchstream.inputs.edges.layout import EdgeOptions
from sketchstream.ranks import edge_ranks
from sketchstream.ranks.on_dask import edge_lists
from tests.support.dask_cluster import DaskCluster
from tests.support.requirements import DATA, existing

pytestmark = pytest.mark.slow


def scores(engine, path, steps=None, hubs=False, top=None, **settings):
    lines = engine.ranked_lines(str(path), EdgeOptions(), RanksConfig(**settings), steps, hubs, top)
    rows = (line.rstrip(b"\n").split(b"\t") for line in lines)
    return {name.decode(): list(map(float, values)) for name, *values in rows}


def assert_same(dask, path, blocks=None, **options):
    found = scores(edge_lists, path, scheduler=dask.address, blocks=blocks, **options)
    exact = scores(edge_ranks, path, tolerance=1e-11, **options)
    assert found.keys() == exact.keys()
    ranks = [row[0] for row in found.values()]
    assert ranks == sorted(ranks, reverse=True)
    differences = np.abs(np.array([found[name] for name in exact]) - list(exact.values()))
    assert differences[:, 0].sum() <= 1e-7
    assert differences.max() <= 1e-7


@pytest.fixture
def web(tmp_path):
    generated = Web(5000, "sites")
    pages = np.arange(generated.pages)
    urls = [f"https://{site}.example/{at}" for at, site in enumerate(generated.site_of(pages))]
    lines = (f"{urls[a]}\t{urls[b]}\n" for a, b in zip(*generated.links(pages), strict=True))
    (tmp_path / "web.tsv").write_text("".join(lines))
    return tmp_path / "web.tsv"


@pytest.fixture
def wikispeedia():
    return existing(DATA / "graphs/wikispeedia-links.tsv.gz", "it is in the shared data")


def test_wikispeedia_has_the_scores_of_one_process(dask, wikispeedia):
    assert_same(dask, wikispeedia, hubs=True, teleport=("Computer", "Zebra"))


def test_a_large_file_is_read_in_slices(dask, web, monkeypatch):
    monkeypatch.setattr(edge_lists, "_SLICE_BYTES", 2**19)
    assert_same(dask, web, blocks=3)
    assert_same(dask, web, steps=2, top=5)
    lines = web.read_text().count("\n")
    web.write_text(web.read_text() + "alone\n")
    with pytest.raises(SketchstreamError, match=f"web.tsv, line {lines + 1}: 'alone' is not"):
        scores(edge_lists, web, scheduler=dask.address)


@pytest.mark.parametrize("graph", ["wikispeedia", "web"])
def test_a_worker_killed_in_mid_solve_changes_no_rank(dask, killing, graph, request):
    assert_same(dask, request.getfixturevalue(graph))


def test_a_folder_of_text_and_parquet_with_weights_ranks_as_one_file(dask, tmp_path):
    draw = random.Random(0)
    edges = [(draw.randrange(30), draw.randrange(40), draw.randrange(9)) for _ in range(200)]
    plain = [(source, target, 1) for source, target, _ in edges[:50]]
    folder = tmp_path / "edges"
    folder.mkdir()
    (folder / "_SUCCESS").write_text("done")
    (folder / "empty.csv").write_text("")
    text = "source,target\n" + "".join(f"{a},{b}\n" for a, b, _ in plain)
    (folder / "a.csv.gz").write_bytes(gzip.compress(text.encode()))
    table = pyarrow.Table.from_pylist([{"weight": w, "dst": b, "src": str(a)} for a, b, w in edges])
    pyarrow.parquet.write_table(table, folder / "b.parquet", row_group_size=64)
    (tmp_path / "all").write_text("".join(f"{a} {b} {w}\n" for a, b, w in plain + edges))
    whole = scores(edge_ranks, tmp_path / "all")
    for name, row in scores(edge_ranks, folder).items():
        assert row == pytest.approx(whole.pop(name), abs=2e-7)
    assert not whole
    assert_same(dask, folder, blocks=3, hubs=True)


def test_what_cannot_be_ranked_is_refused_with_its_cause(dask, tmp_path):
    path = tmp_path / "edges"
    path.write_text("a b\n")
    assert_same(dask, path, blocks=5)
    with pytest.raises(UsageError, match="names 'c', which is not"):
        scores(edge_lists, path, scheduler=dask.address, teleport=("c",))
    with pytest.raises(UsageError, match="give a file or a folder"):
        scores(edge_lists, "-", scheduler=dask.address)
    path.write_text("# nothing\n")
    with pytest.raises(SketchstreamError, match="has no edges"):
        scores(edge_lists, path, scheduler=dask.address)
    pyarrow.parquet.write_table(pyarrow.table({"a": ["x", None], "b": ["y", "z"]}), path)
    with pytest.raises(SketchstreamError, match="lacks its source"):
        scores(edge_lists, path, scheduler=dask.address)


def test_a_cluster_with_tls_takes_only_a_client_with_a_certificate(tmp_path):
    pem = tmp_path / "dask.pem"
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=dask"]
    subprocess.run(
        ["openssl", *request, "-keyout", pem, "-out", pem], check=True, capture_output=True
    )
    (tmp_path / "edges").write_text("a b\nb a\n")
    with DaskCluster(tmp_path, 1, certificate=pem) as dask:
        tls = {"scheduler_ca": str(pem), "scheduler_cert": str(pem)}
        found = scores(edge_lists, tmp_path / "edges", scheduler=dask.address, **tls)
        assert found == {"a": [0.5], "b": [0.5]}
        with pytest.raises(SketchstreamError, match="Dask at tls://"):
            scores(edge_lists, tmp_path / "edges", scheduler=dask.address)


@pytest.mark.skipif(
    not os.environ.get("TEST_AT_SCALE"), reason="takes minutes: set TEST_AT_SCALE=1"
)
def test_four_workers_rank_a_graph_that_one_process_under_the_same_cap_cannot(tmp_path):
    alone, together = under_a_cap(tmp_path)
    assert alone.returncode
    assert "memory" in alone.stderr.lower()
    name, rank = together.stdout.split()[:2]
    # Each page has 1, with 0.85 of what links to it.
    top = 1 + 0.85 * 250_000 * 1.85
    assert (name, float(rank)) == ("top", pytest.approx(top / (top + 250_000 * 2.85), abs=1e-6))
