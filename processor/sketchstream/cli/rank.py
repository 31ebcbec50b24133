"""`sketchstream rank`."""

import sys
from typing import Annotated

import typer

from sketchstream.cli import options

#: Carries the flags for reading, so that they are checked as any stream's are.
_STREAM = "edges"


def command(
    edges: Annotated[
        str,
        typer.Argument(
            metavar="EDGES",
            help="Lines of SOURCE TARGET [WEIGHT], a Parquet file, a folder of them, or -.",
        ),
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
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Rank on this Dask cluster.")
    ] = None,
    delimiter: options.Delimiter = None,
    encoding: options.Encoding = None,
    config_file: options.ConfigFile = None,
) -> None:
    """PageRank of an edge list: each node and its rank, highest first."""
    from sketchstream.config.loading import load_config
    from sketchstream.inputs.edges.layout import EdgeOptions
    from sketchstream.inputs.files import total_bytes

    flags = {
        "ranks": {
            "damping": damping,
            "tolerance": tolerance,
            "teleport": teleport,
            "scheduler": scheduler,
        },
        "streams": {_STREAM: options.reading_flags(None, None, None, encoding, delimiter)},
    }
    config = load_config(config_file, flags)
    total_bytes([edges])  # Refuses a missing path.
    reading = config.streams[_STREAM]
    layout = EdgeOptions(reading.delimiter, reading.encoding, header, adjacency, not unweighted)
    if config.ranks.scheduler:
        from sketchstream.ranks.on_dask.edge_lists import ranked_lines
    else:
        from sketchstream.ranks.edge_ranks import ranked_lines
    sys.stdout.buffer.writelines(ranked_lines(edges, layout, config.ranks, iterations, hubs, top))
    sys.stdout.buffer.flush()
