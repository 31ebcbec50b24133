"""`sketchstream demo`."""

from typing import Annotated

import typer

from sketchstream.cli import options

# Made-up traffic is labelled as such, is ranked while somebody watches, and reaches no pager.
_OVERRIDES = {
    "SKETCHSTREAM_GENERATED": "true",
    "SKETCHSTREAM_STREAMS__VIEWS__PAGE_VIEWS": "true",
    "SKETCHSTREAM_RANKS__INTERVAL": "3s",
    "SKETCHSTREAM_ALERTS__WEBHOOKS": "[]",
    "SKETCHSTREAM_ALERTS__ALERTMANAGERS": "[]",
}


def command(
    kafka: Annotated[
        bool, typer.Option("--kafka", help="Start Apache Kafka and two workers (needs Java).")
    ] = False,
    port: options.Port = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="N", min=0, help="Stop after this long.")
    ] = None,
    config_file: options.ConfigFile = None,
) -> None:
    """Show generated traffic going through all three pipelines, live."""
    import asyncio
    import os

    from sketchstream.cli import demonstrating
    from sketchstream.cli.logs import set_up_logging
    from sketchstream.config.loading import load_config

    # As variables, so that the workers inherit them.
    os.environ.update(
        _OVERRIDES | ({"SKETCHSTREAM_CONFIG": str(config_file)} if config_file else {})
    )
    config = load_config(None, {"port": port})
    set_up_logging(config)
    asyncio.run(demonstrating.demonstrate(config, seconds, on_kafka=kafka))
