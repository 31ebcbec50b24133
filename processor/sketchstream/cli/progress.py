"""A progress bar for long reads."""

import contextlib
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(total_bytes: int | None) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with each number of bytes read. Only a terminal shows anything."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        "Reading", *columns, console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task("", total=total_bytes)
        yield lambda read: bar.advance(task, read)
