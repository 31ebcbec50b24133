"""`sketchstream rank`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from sketchstream.cli import options
from sketchstream.errors import UsageError

if TYPE_CHECKING:
    from sketchstream.config.ranks import RanksConfig
    from sketchstream_core.arrays import F64, Bool
    from sketchstream_core.graph import LinkMatrix
    from sketchstream_core.graph.names import Names

#: Carries the flags for reading, so that they are checked as any stream's are.
_STREAM = "edges"
_LINES_AT_ONCE = 50_000


def command(
    edges: Annotated[
        str, typer.Argument(metavar="EDGES", help="Lines of SOURCE TARGET [WEIGHT], or -.")
    ],
    top: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Print only the first N nodes.")
    ] = None,
    damping: Annotated[
        float | None,
        typer.Option(metavar="D", help="The chance of following a link (default: 0.85)."),
    ] = None,
    tolerance: Annotated[
        float | None, typer.Option(metavar="E", help="The most L1 error (default: 1e-7).")
    ] = None,
    teleport: Annotated[
        list[str] | None, typer.Option(metavar="NODE", help="Teleport only to these nodes.")
    ] = None,
    iterations: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Stop after N plain steps from uniform.")
    ] = None,
    hubs: Annotated[
        bool, typer.Option("--hubs", help="Add columns for hub and authority scores.")
    ] = False,
    adjacency: Annotated[
        bool, typer.Option("--adjacency", help="Each line is a node, then all that it links to.")
    ] = False,
    unweighted: Annotated[bool, typer.Option("--unweighted", help="Ignore weights.")] = False,
    header: Annotated[
        bool | None, typer.Option("--header/--no-header", help="Whether a header comes first.")
    ] = None,
    delimiter: options.Delimiter = None,
    encoding: options.Encoding = None,
    config_file: options.ConfigFile = None,
) -> None:
    """PageRank of an edge list: each node and its rank, highest first."""
    from sketchstream.config.loading import load_config
    from sketchstream.inputs.edges.reading import EdgeOptions, read_edges
    from sketchstream.inputs.files import total_bytes
    from sketchstream_core.graph import hubs_and_authorities

    flags = {
        "ranks": {"damping": damping, "tolerance": tolerance, "teleport": teleport},
        "streams": {_STREAM: options.reading_flags(None, None, None, encoding, delimiter)},
    }
    config = load_config(config_file, flags)
    total_bytes([edges])  # Refuses a missing path.
    reading = config.streams[_STREAM]
    names, links = read_edges(
        edges, EdgeOptions(reading.delimiter, reading.encoding, header, adjacency, not unweighted)
    )
    ranks = _ranks(names, links, config.ranks, iterations)
    _print(names, [ranks, *(hubs_and_authorities(links) if hubs else ())], top)


def _ranks(
    names: "Names", links: "LinkMatrix", settings: "RanksConfig", steps: int | None
) -> "F64":
    from sketchstream_core.graph import MarkovChain

    chosen = _teleport_set(names, settings.teleport) if settings.teleport else None
    chain = MarkovChain(links, settings.damping, chosen)
    if steps is not None:
        return chain.after(steps)
    # One plain step gives nodes with the same in-links the very same rank.
    return chain.after(1, chain.solve(settings.tolerance).ranks)


def _teleport_set(names: "Names", wanted: tuple[str, ...]) -> "Bool":
    import numpy as np

    from sketchstream_core.text_column import TextColumn

    keys = TextColumn.of(name.encode(errors="replace") for name in wanted).hashes()[0]
    for name, known in zip(wanted, np.isin(keys, names.keys), strict=True):
        if not known:
            raise UsageError(f"the teleport set names {name!r}, which is not in the edge list")
    return np.isin(names.keys, keys)


def _print(names: "Names", columns: list["F64"], top: int | None) -> None:
    order = (-columns[0]).argsort(kind="stable")[:top]
    line = b"%s" + b"\t%.12g" * len(columns) + b"\n"
    for first in range(0, len(order), _LINES_AT_ONCE):
        nodes = order[first : first + _LINES_AT_ONCE]
        scores = (column[nodes].tolist() for column in columns)
        rows = zip(names.texts.take(nodes).values(), *scores, strict=True)
        sys.stdout.buffer.write(b"".join(line % row for row in rows))
    sys.stdout.buffer.flush()
