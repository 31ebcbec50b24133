"""`sketchstream rank` in one process, and what it shares with the same on Dask."""

from collections.abc import Iterator, Sequence

import numpy as np

from sketchstream.config.ranks import RanksConfig
from sketchstream.errors import UsageError
from sketchstream.inputs.edges.layout import EdgeOptions
from sketchstream.inputs.edges.reading import read_edges
from sketchstream_core.arrays import F64, I64, U64
from sketchstream_core.graph import MarkovChain, hubs_and_authorities
from sketchstream_core.text_column import TextColumn

_LINES_AT_ONCE = 50_000


def ranked_lines(
    path: str,
    options: EdgeOptions,
    settings: RanksConfig,
    steps: int | None,
    hubs: bool,
    top: int | None,
) -> Iterator[bytes]:
    """Each node's line, highest rank first."""
    names, links = read_edges(path, options)
    check_teleport_set(settings.teleport, names.keys)
    chosen = np.isin(names.keys, teleport_keys(settings.teleport)) if settings.teleport else None
    chain = MarkovChain(links, settings.damping, chosen)
    if steps is None:
        # One plain step gives nodes with the same in-links the very same rank.
        ranks = chain.after(1, chain.solve(settings.tolerance).ranks)
    else:
        ranks = chain.after(steps)
    columns = [ranks, *(hubs_and_authorities(links) if hubs else ())]
    order = (-ranks).argsort(kind="stable")[:top]
    for first in range(0, len(order), _LINES_AT_ONCE):
        yield from lines_of(names.texts, columns, order[first : first + _LINES_AT_ONCE])


def teleport_keys(wanted: Sequence[str]) -> U64:
    return TextColumn.of(name.encode(errors="replace") for name in wanted).hashes()[0]


def check_teleport_set(wanted: Sequence[str], known_keys: U64) -> None:
    for name, known in zip(wanted, np.isin(teleport_keys(wanted), known_keys), strict=True):
        if not known:
            raise UsageError(f"the teleport set names {name!r}, which is not in the edge list")


def lines_of(names: TextColumn, columns: Sequence[F64], nodes: I64) -> list[bytes]:
    line = b"%s" + b"\t%.12g" * len(columns) + b"\n"
    scores = (column[nodes].tolist() for column in columns)
    return [line % row for row in zip(names.take(nodes).values(), *scores, strict=True)]
