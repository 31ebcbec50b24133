import contextlib
import gzip
import io

import igraph
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import svds

from sketchstream.cli.rank import command
from sketchstream.errors import SketchstreamError, UsageError
from sketchstream.inputs.edges.layout import EdgeOptions
from sketchstream.inputs.edges.reading import read_edges
from tests.support.requirements import data_file


def rank(path, **flags):
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())) as output:
        command(str(path), **flags)
    rows = [line.split("\t") for line in output.buffer.getvalue().decode().splitlines()]
    return {name: [float(score) for score in scores] for name, *scores in rows}


def edges_in(folder, content, **options):
    (folder / "edges").write_bytes(content if isinstance(content, bytes) else content.encode())
    names, links = read_edges(str(folder / "edges"), EdgeOptions(**options))
    texts = [name.decode() for name in names.texts.values()]
    weights = links.weights if len(links.weights) else np.ones(len(links.targets))
    sources = np.repeat(np.arange(links.nodes), links.degrees)
    edges = zip(sources, links.targets, weights, strict=True)
    return sorted((texts[source], texts[target], weight) for source, target, weight in edges)


@pytest.mark.parametrize(("graph", "steps"), [("dir", 14), ("undir", 26)])
def test_the_ldbc_vectors_are_reproduced(graph, steps):
    ranks = rank(data_file(f"graphs/ldbc/{graph}-input"), adjacency=True, iterations=steps)
    rows = map(str.split, data_file(f"graphs/ldbc/{graph}-output").read_text().splitlines())
    assert ranks == {name: [pytest.approx(float(value), rel=1e-4)] for name, value in rows}


def test_wikispeedia_ranks_as_in_igraph_and_its_hubs_are_scipys_singular_vectors():
    path = data_file("graphs/wikispeedia-links.tsv.gz")
    lines = gzip.decompress(path.read_bytes()).decode().splitlines()
    graph = igraph.Graph.TupleList([x.split("\t") for x in lines if "\t" in x], directed=True)
    printed = rank(path, hubs=True)
    ranks, hubs, authorities = np.array([printed[name] for name in graph.vs["name"]]).T
    matrix = sparse.csr_array(graph.get_adjacency_sparse(), dtype=float)
    left, _, right = svds(matrix, k=1, rng=1)
    assert graph.ecount() == 119_882
    assert np.abs(ranks - graph.pagerank()).sum() < 1e-7
    assert hubs == pytest.approx(np.abs(left[:, 0]), abs=1e-8)
    assert authorities == pytest.approx(np.abs(right[0]), abs=1e-8)
    assert [scores[0] for scores in printed.values()] == sorted(ranks, reverse=True)


def test_repeats_self_links_weights_and_a_teleport_set_count_as_given(tmp_path):
    edges = [("a", "b", 1), ("a", "b", 2), ("a", "a", 1), ("b", "c", 0.5), ("b", "a", 4)]
    (tmp_path / "edges").write_text("".join(f"{a} {b} {weight}\n" for a, b, weight in edges))
    graph = igraph.Graph.TupleList(edges, directed=True, weights=True)
    expected = graph.personalized_pagerank(damping=0.7, reset_vertices=["b"], weights="weight")
    ranks = rank(tmp_path / "edges", damping=0.7, teleport=["b"])
    assert [ranks[name][0] for name in "abc"] == pytest.approx(expected, abs=1e-7)
    assert list(rank(tmp_path / "edges", top=1)) == ["a"]
    with pytest.raises(UsageError, match="'z'"):
        rank(tmp_path / "edges", teleport=["z"])


@pytest.mark.parametrize(
    "content",
    [
        "é b 1\nb c 0.5",
        "# one\n% two\n// three\n\n  é \t b\r\nb c 0.5 # four\r\n",
        "é\tb\t\nb\tc\t5e-1\n\t\t\n",
        "é,b,1\rb,c,0.5\r",
        "é, b, 1\nb, c, 0.5\n",
        '"é";"b";1\nb;c;0,5\n;;\n',
        "é b {}\nb c {'weight': 0.5, 'colour': 'red'}\n",
        "Links from A to B\n\nWeight,Target,Type,Source\n1,b,x,é\n0.5,c,x,b\n",
        "payer,payee,amount\né,b,1\nb,c,0.5\n",
        "FromNodeId ToNodeId Weight\né b 1\nb c 0.5".encode("utf-8-sig"),
        "é\tb\t1\nb\tc\t0.5".encode("utf-16"),
        gzip.compress("é b\nb c 0.5".encode()),
    ],
)
def test_an_edge_list_reads_the_same_however_it_was_saved(tmp_path, content):
    assert edges_in(tmp_path, content) == [("b", "c", 0.5), ("é", "b", 1)]


@pytest.mark.parametrize(
    ("content", "options", "edge"),
    [
        ("New York\tParis, Texas", {}, ("New York", "Paris, Texas")),
        ('"Paris, Texas",New York', {}, ("Paris, Texas", "New York")),
        ("%C3%81 http://a.example/#x", {}, ("%C3%81", "http://a.example/#x")),
        ("a,b c,d", {"delimiter": " "}, ("a,b", "c,d")),
        ("from to", {"header": False}, ("from", "to")),
        ("who whom\na b", {"header": True}, ("a", "b")),
        ("a b likes", {"weighted": False}, ("a", "b")),
        ("é b".encode("cp1252"), {"encoding": "cp1252"}, ("é", "b")),
    ],
)
def test_names_stay_whole(tmp_path, content, options, edge):
    assert edges_in(tmp_path, content, **options) == [(*edge, 1)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a b\nb c\nd\n", "line 3: 'd' is not a source and a target"),
        ("a b -1", "line 1: .* not negative"),
        ("a b 1\nb c nan", "line 2: .* not a number"),
        ("a;b;1,234", "decimals or thousands"),
        ('a,b\nc,d\n"e,f\n', "line 3: its quotes"),
        ("a b\né b".encode("cp1252"), "line 2: .* --encoding"),
        ("# nothing\n", "has no edges"),
        ("%%MatrixMarket matrix\n2 2 1\n1 2\n", "Matrix Market"),
        (gzip.compress(b"a b\n" * 100)[:-9], "truncated"),
    ],
)
def test_what_is_no_edge_list_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(SketchstreamError, match=message):
        edges_in(tmp_path, content)


lines = st.lists(st.text(',\t #%"ab1.\r', max_size=7), min_size=1, max_size=3).map("\n".join)


@given(st.sampled_from(" \t,"), lines | st.sampled_from(["a b 2", "a,b,2", "a\tb\t2", "a,b\nb,a"]))
def test_later_blocks_read_as_the_first_would(tmp_path_factory, delimiter, tail):
    def outcome(block_bytes):
        head = f"x{delimiter}y\n"
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("sketchstream.inputs.files.source.BLOCK_BYTES", block_bytes)
            try:
                content = head * 5 + tail.replace("\r", "\r\n") + "\n"
                return edges_in(tmp_path_factory.getbasetemp(), content, delimiter=delimiter)
            except SketchstreamError as error:
                return str(error)

    assert outcome(20) == outcome(2**20)


@pytest.mark.parametrize(
    ("first", "header", "warned"),
    [
        ("page,links_to", None, True),
        ("u,v", False, False),
        ("u,a", None, False),
        ("1,2", None, False),
    ],
)
def test_a_first_line_that_may_be_a_header_gives_a_warning(tmp_path, caplog, first, header, warned):
    assert len(edges_in(tmp_path, f"{first}\na,b\nb,a\n", header=header)) == 3
    assert ("--header" in caplog.text) == warned
