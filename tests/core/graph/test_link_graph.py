import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sketchstream_core.graph.hosts import hosts_of
from sketchstream_core.graph.link_graph import LinkGraph
from sketchstream_core.graph.names import Names
from sketchstream_core.graph.standing import Standing
from sketchstream_core.text_column import TextColumn

page = st.integers(0, 7)
fetch = st.one_of(
    st.tuples(st.just(Standing.CRAWLED), st.lists(page, unique=True)),
    st.tuples(st.just(Standing.REDIRECT), st.lists(page, min_size=1, max_size=1)),
    st.tuples(st.sampled_from([Standing.REMOVED, Standing.UNSEEN]), st.just([])),
)


def plain_graph(fetches):
    def destination(page):
        for _ in range(21):
            standing, targets = fetches.get(page, (Standing.UNSEEN, []))
            if standing != Standing.REDIRECT:
                return page
            page = targets[0]
        return None

    crawled = {page for page, (standing, _) in fetches.items() if standing == Standing.CRAWLED}
    reached = {page: set(map(destination, targets)) for page, (_, targets) in fetches.items()}
    links = {(page, target) for page in crawled for target in reached[page] - {page, None}}
    return crawled.union(*reached.values()) - {None}, sorted(links)


@given(st.lists(st.tuples(page, fetch), min_size=1, max_size=40))
def test_the_graph_is_that_of_each_pages_last_fetch(history):
    graph, fetches = LinkGraph(), {}
    for page, (standing, targets) in history:
        if standing == Standing.CRAWLED:
            targets = [target for target in targets if target != page]
        fetches[page] = (standing, targets)
        graph.replace(
            np.int32([page]), np.uint8([standing]), np.int32([len(targets)]), np.int32(targets)
        )
        matrix = graph.matrix()
        links = [
            (source, target)
            for source, start in enumerate(matrix.starts)
            for target in matrix.targets[start : start + matrix.degrees[source]]
        ]
        assert (set(np.flatnonzero(graph.nodes())), sorted(links)) == plain_graph(fetches)


@given(st.lists(st.lists(st.binary(max_size=2), max_size=30), max_size=8))
def test_names_are_numbered_as_a_dictionary_would(batches):
    names, plain = Names(), {}
    for batch in batches:
        expected = [plain.setdefault(name, len(plain)) for name in batch]
        assert names.number(TextColumn.of(batch)).tolist() == expected
    assert names.texts.values() == list(plain)


def test_a_host_has_its_port_and_no_password():
    hosts = {
        b"https://a.example/x@y": b"a.example",
        b"http://me:secret@a.example:81/": b"a.example:81",
        b"http://[::1]:8/": b"[::1]:8",
        b"s3://bucket?a/b": b"bucket",
        b"file:///tmp/a": b"",
        b"doc-17": b"",
        b"urn:": b"",
    }
    assert hosts_of(TextColumn.of(hosts)).values() == list(hosts.values())
