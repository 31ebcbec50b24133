"""The `sketchstream` command. Each command imports what is heavy only when it runs."""

import os
import sys
from typing import Annotated

import typer

from sketchstream.cli import (
    broker,
    compare,
    demo,
    distinct,
    inspect,
    rank,
    run,
    send,
    snapshot,
    topics,
    worker,
)
from sketchstream.cli.tuning import tune_process
from sketchstream.errors import SketchstreamError

COMMANDS = (demo, run, inspect, broker, worker, topics, send, distinct, compare, rank)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"sketchstream {version('sketchstream')}")
        raise typer.Exit


def _root(
    config: Annotated[
        str | None, typer.Option(metavar="FILE", help="Settings, in TOML, for any command.")
    ] = None,
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Distinct counts, flow alerts, near-duplicates and PageRank over event streams."""
    if config:
        os.environ["SKETCHSTREAM_CONFIG"] = config


def main() -> None:
    tune_process()
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for module in COMMANDS:
        app.command(module.__name__.rpartition(".")[2])(module.command)
    app.add_typer(snapshot.commands, name="snapshot")
    try:
        app(prog_name="sketchstream")
    except SketchstreamError as error:
        print(f"sketchstream: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except OSError as error:
        print(f"sketchstream: {error}", file=sys.stderr)
        sys.exit(1)
