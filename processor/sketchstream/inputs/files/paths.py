"""From what a user names to the files in it."""

import os
import stat
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from sketchstream.errors import UsageError

STANDARD_INPUT = "-"


def is_pipe(path: str) -> bool:
    """Whether a path can be read only once, as standard input or `<(command)` can."""
    try:
        return path == STANDARD_INPUT or stat.S_IFMT(Path(path).stat().st_mode) not in (
            stat.S_IFREG,
            stat.S_IFDIR,
        )
    except OSError:
        return False


def files_under(folder: str, own: Collection[Path] = ()) -> Iterator[str]:
    """Files at any depth, in the order of their names, less the hidden ones and the process's
    `own` files and folders, which are given resolved."""
    for parent, folders, names in os.walk(folder):
        here = Path(parent).resolve()
        unwanted = {path.name for path in own if path.parent == here}
        folders[:], names = (
            sorted(name for name in each if not name.startswith(".") and name not in unwanted)
            for each in (folders, names)
        )
        for name in names:
            if (path := Path(parent, name)).is_file():
                yield str(path)


def total_bytes(paths: Iterable[str]) -> int | None:
    """The size on disk, or None if a pipe is among them. Raises `UsageError` for a missing path."""
    total = 0
    known = True
    for path in paths:
        if is_pipe(path):
            known = False
            continue
        try:
            files = files_under(path) if Path(path).is_dir() else [path]
            total += sum(Path(file).stat().st_size for file in files)
        except OSError as error:
            raise UsageError(f"cannot read {path}: {error.strerror}") from None
    return total if known else None
