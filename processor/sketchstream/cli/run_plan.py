"""Which stream each of `run`'s paths and reading flags is for."""

from collections.abc import Mapping
from typing import Any

from sketchstream.config import Config
from sketchstream.config.streams import FORMATS
from sketchstream.errors import UsageError

_FORMAT_SYNONYMS = {"jsonl": "json", "ndjson": "json", "wet": "warc"}


def plan_inputs(
    config: Config,
    built_in: Mapping[str, list[str] | None],
    named: list[tuple[str, str]],
    *,
    serve: bool,
    more: list[str] | None = None,
) -> dict[str, list[str]]:
    """`more` are paths with no flag of their own, as `--views *.log` leaves all but the first."""
    inputs = {stream: list(paths) for stream, paths in built_in.items() if paths}
    for stream, path in named:
        if stream not in config.streams:
            raise UsageError(f"there is no stream {stream!r}; known: {', '.join(config.streams)}")
        inputs.setdefault(stream, []).append(path)
    if more:
        if len(inputs) != 1:
            raise UsageError(
                f"which stream is {more[0]} for? Put --views, --flows or --pages before each path"
            )
        next(iter(inputs.values())).extend(more)
    if not (inputs or serve or config.state):
        raise UsageError("nothing to read: give --views, --flows, --pages or --input, or --serve")
    if sum(paths.count("-") for paths in inputs.values()) > 1:
        raise UsageError("standard input (-) can be read only once")
    return inputs


def visit_settings(
    config: Config, streams: list[str], flags: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """`--page-views` and its kin go to the streams of events that are read, or else to `views`."""
    if not (given := {name: value for name, value in flags.items() if value}):
        return {}
    chosen = [each for each in streams or ["views"] if config.streams[each].kind == "events"]
    if not chosen:
        raise UsageError("--page-views, --keep-query, --site and --geoip are for --views")
    return dict.fromkeys(chosen, given)


def with_reading_flags(
    config: Config, streams: list[str], reading: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """Settings by stream. A role or a format goes to those of the streams that have it."""
    streams = streams or list(config.streams)
    settings: dict[str, dict[str, Any]] = {
        stream: {**reading, "fields": {}, "format": None} for stream in streams
    }
    for role, name in reading["fields"].items():
        roles = {stream: _roles(config, stream) for stream in streams}
        for stream in _having(role, roles, "--field: no input has the role"):
            settings[stream]["fields"][role] = name
    if format_name := _FORMAT_SYNONYMS.get(reading["format"], reading["format"]):
        formats = {stream: set(FORMATS[config.streams[stream].kind]) for stream in streams}
        for stream in _having(format_name, formats, "--format: no input can be in the format"):
            settings[stream]["format"] = format_name
    return settings


def _roles(config: Config, stream: str) -> set[str]:
    from sketchstream.inputs.decoding import roles_of

    return roles_of(config, stream)


def _having(wanted: str, choices: Mapping[str, set[str]], complaint: str) -> list[str]:
    streams = [stream for stream, names in choices.items() if wanted in names]
    if not streams:
        known = ", ".join(sorted(set().union(*choices.values())))
        raise UsageError(f"{complaint} {wanted!r}; choose from {known}")
    return streams
