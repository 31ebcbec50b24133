"""Keeps a folder to one process."""

import contextlib
import fcntl
from collections.abc import Iterator
from pathlib import Path

from sketchstream.errors import SketchstreamError


@contextlib.contextmanager
def locked(lock_file: Path, what: str, flag: str) -> Iterator[int]:
    """Make the file's folder and lock it. Gives a descriptor, which a child may inherit."""
    folder = lock_file.parent
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context(lock_file.open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise in_use(folder, what, flag) from None
        except OSError as error:
            raise SketchstreamError(f"cannot open the {what} {folder}: {error.strerror}") from None
        yield lock.fileno()


def in_use(folder: Path, what: str, flag: str) -> SketchstreamError:
    return SketchstreamError(
        f"the {what} {folder} is in use by another process; give each its own {flag}"
    )
