"""`sketchstream broker`."""

from pathlib import Path
from typing import Annotated

import typer

from sketchstream.cli import options


def command(
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="The port; 0 picks a free one.")
    ] = 9092,
    folder: Annotated[
        Path | None,
        typer.Option("--dir", metavar="DIR", help="Keeps the topics (default: gone at exit)."),
    ] = None,
    config_file: options.ConfigFile = None,
) -> None:
    """Run a single-node Apache Kafka on loopback, until interrupted."""
    import asyncio
    import tempfile

    from sketchstream.config.loading import load_config

    load_config(config_file)
    with tempfile.TemporaryDirectory(prefix="sketchstream-broker-") as temporary:
        asyncio.run(_serve(folder or Path(temporary), port))


async def _serve(folder: Path, port: int) -> None:
    import asyncio
    import contextlib
    import signal

    from sketchstream.runtime.kafka.dev_broker.local_broker import LocalBroker

    task = asyncio.current_task()
    assert task is not None
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, task.cancel)
    with contextlib.suppress(asyncio.CancelledError):
        async with LocalBroker(folder, port) as broker:
            print(
                f"Apache Kafka is ready on {broker.address}, with its data in {folder}", flush=True
            )
            status = await broker.wait()
            raise broker.failure(f"stopped with status {status}")
