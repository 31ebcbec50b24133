"""`sketchstream worker`."""

from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from sketchstream.cli import options

if TYPE_CHECKING:
    from sketchstream.config import Config


def command(
    broker: options.Broker = None,
    app: options.App = None,
    state: options.State = None,
    port: options.Port = None,
    config_file: options.ConfigFile = None,
) -> None:
    """Run one Faust worker, with the HTTP API. Start more of them to scale."""
    import asyncio
    import logging
    import signal
    import sys

    # Nothing needs saving yet, and the imports below take a while.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    from sketchstream.cli.logs import set_up_logging
    from sketchstream.config.loading import load_config
    from sketchstream.errors import SketchstreamError
    from sketchstream.runtime.kafka.client.connection import client_options, quiet_libraries
    from sketchstream.runtime.kafka.worker import worker_folder

    config = load_config(config_file, {"broker": broker, "app": app, "state": state, "port": port})
    set_up_logging(config)
    quiet_libraries(config)
    client_options(config)
    asyncio.set_event_loop(loop := asyncio.new_event_loop())
    try:
        with worker_folder(config.state) as folder:
            loop.run_until_complete(_serve(config, folder))
    except SketchstreamError as error:
        print(f"sketchstream: {error}", file=sys.stderr)
        _exit(error.exit_status)
    except Exception:
        logging.getLogger(__name__).exception("Stopping on a bug, with nothing more committed")
        _exit(1)
    _exit(0)


async def _serve(config: "Config", folder: Path) -> None:
    import asyncio
    import contextlib
    import logging
    import signal

    from sketchstream.runtime.kafka.cluster import KafkaCluster
    from sketchstream.runtime.kafka.worker import advertised_url, work
    from sketchstream.topology import TOPOLOGY
    from sketchstream.web.server import serve

    cluster = KafkaCluster(config, TOPOLOGY, folder / "scratch")
    async with serve(cluster) as url:
        logging.getLogger(__name__).info("Serving the dashboard and the API on %s", url)
        working = asyncio.create_task(work(cluster, folder, advertised_url(config, url)))

        def stop() -> None:
            if not working.cancelling():  # A second signal must not cut the checkpoint short.
                working.cancel()

        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop)
        with contextlib.suppress(asyncio.CancelledError):
            await working


def _exit(status: int) -> NoReturn:
    """Without waiting for Faust's thread, which an absent broker can hold for ever."""
    import os
    import sys

    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)
