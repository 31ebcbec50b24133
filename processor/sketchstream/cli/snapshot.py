"""`sketchstream snapshot save` and `sketchstream snapshot restore`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sketchstream.cli import options

if TYPE_CHECKING:
    from sketchstream.config import Config

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The snapshot's folder.")]

commands = typer.Typer(
    help="Save an application's whole state, or make a new application from that.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@commands.command()
def save(
    folder: Folder,
    broker: options.Broker = None,
    app: options.App = None,
    state: options.State = None,
    config_file: options.ConfigFile = None,
) -> None:
    """Write the state of an application, which may be running, into a new folder."""
    from sketchstream.cli import snapshotting

    snapshotting.run(snapshotting.save, _configured(config_file, broker, app, state), folder)


@commands.command()
def restore(
    folder: Folder,
    broker: options.Broker = None,
    app: options.App = None,
    state: options.State = None,
    config_file: options.ConfigFile = None,
) -> None:
    """Make a new application from a snapshot, with this configuration's number of shards."""
    from sketchstream.cli import snapshotting

    snapshotting.run(snapshotting.restore, _configured(config_file, broker, app, state), folder)


def _configured(file: Path | None, broker: str | None, app: str | None, state: object) -> "Config":
    """With `broker` set only if the application is on Kafka."""
    import msgspec

    from sketchstream.cli.logs import set_up_logging
    from sketchstream.config.loading import load_config
    from sketchstream.errors import UsageError

    config = load_config(file, {"broker": broker, "app": app, "state": state})
    if (broker and state) or not (config.broker or config.state):
        raise UsageError("give either --broker and --app, or the --state of `run`")
    set_up_logging(config)
    return msgspec.structs.replace(config, broker=None) if state else config
