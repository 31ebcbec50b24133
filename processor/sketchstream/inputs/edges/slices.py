"""Cuts edge lists into slices that can be read apart from each other."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sketchstream.errors import SketchstreamError, UsageError
from sketchstream.inputs.edges.layout import EdgeOptions
from sketchstream.inputs.edges.parquet import is_parquet, row_groups
from sketchstream.inputs.files.paths import files_under, is_pipe
from sketchstream.inputs.files.source import open_source


@dataclass(frozen=True)
class EdgeSlice:
    """A file, or some of it: whole lines by their bytes, or Parquet's row groups."""

    path: str
    part: range | None = None


def edge_files(path: str) -> list[str]:
    """In a folder, names such as `_SUCCESS` are a job's notes and no edge lists."""
    if not Path(path).is_dir():
        return [path]
    files = [
        file
        for file in files_under(path)
        if not any(name.startswith("_") for name in Path(file).relative_to(path).parts)
    ]
    if not files:
        raise SketchstreamError(f"{path} has no edges")
    return files


def slices_of(path: str, options: EdgeOptions, size: int) -> list[EdgeSlice]:
    """Of about `size` bytes, where a file can be cut. A compressed one cannot."""
    if is_pipe(path):
        raise UsageError("Dask's workers read the edges themselves, so give a file or a folder")
    files = (str(Path(file).absolute()) for file in edge_files(path))
    return [EdgeSlice(file, part) for file in files for part in _parts(file, options, size)]


def _parts(path: str, options: EdgeOptions, size: int) -> Sequence[range | None]:
    if is_parquet(path):
        return row_groups(path, size)
    with open_source(path) as source:
        source.as_text(options.encoding)
        if not source.plain:
            return [None]
    starts = [0]
    with Path(path).open("rb") as file:
        end = file.seek(0, os.SEEK_END)
        while starts[-1] < end:
            file.seek(starts[-1] + size)
            file.readline()
            starts.append(min(file.tell(), end))
    return [range(*bounds) for bounds in itertools.pairwise(starts)] if len(starts) > 2 else [None]
