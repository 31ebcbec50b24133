"""`sketchstream topics`."""

from typing import Annotated

import typer

from sketchstream.cli import options


def command(
    broker: options.Broker = None,
    app: options.App = None,
    principal: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Who the ACLs are for (default: User:<kafka.username>)."),
    ] = None,
    config_file: options.ConfigFile = None,
) -> None:
    """Print the topics and ACLs that workers need, as commands of Kafka's own tools."""
    from sketchstream.config.loading import load_config
    from sketchstream.runtime.kafka.client.provisioning import provisioning_script
    from sketchstream.topology import TOPOLOGY

    config = load_config(config_file, {"broker": broker, "app": app})
    print(provisioning_script(config, TOPOLOGY.results, principal))
