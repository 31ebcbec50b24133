"""`sketchstream inspect`."""

from typing import Annotated

import typer

from sketchstream.cli import options
from sketchstream.errors import UsageError


def command(
    stream: Annotated[
        str, typer.Argument(metavar="STREAM", help="views, flows, pages or a configured stream.")
    ],
    path: Annotated[
        str | None, typer.Argument(metavar="[PATH]", help="A file, a folder or -.")
    ] = None,
    broker: options.Broker = None,
    topic: Annotated[
        str | None, typer.Option(metavar="NAME", help="The topic (default: the stream's own).")
    ] = None,
    app: options.App = None,
    fields: options.Fields = None,
    format_name: options.Format = None,
    time_format: options.TimeFormat = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    columns: options.Columns = None,
    config_file: options.ConfigFile = None,
) -> None:
    """Show how a file or a topic would be read, and store nothing."""
    from sketchstream.cli.inspecting import inspect_file, inspect_topic
    from sketchstream.cli.run_plan import plan_inputs, with_reading_flags
    from sketchstream.config.loading import load_config

    if path and (broker or topic):
        raise UsageError("give a PATH, or --broker and --topic, but not both")
    flags = {"broker": broker, "app": app}
    config = load_config(config_file, flags)
    plan_inputs(config, {}, [(stream, path or "")], serve=False)
    if not (path or config.broker):
        raise UsageError("nothing to inspect: give a PATH, or --broker and --topic")
    reading = options.reading_flags(fields, format_name, time_format, encoding, delimiter, columns)
    streams = with_reading_flags(config, [stream], reading)
    streams[stream]["topic"] = topic
    config = load_config(config_file, {**flags, "streams": streams})
    if path:
        inspect_file(config, stream, path)
    else:
        inspect_topic(config, stream)
