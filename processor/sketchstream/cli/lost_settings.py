"""Noticing a `run --state` that lacks the configuration that its state was made with."""

import logging
from collections.abc import Iterator
from typing import Any

import msgspec

from sketchstream.config import Config
from sketchstream.config.loading import build_config
from sketchstream.runtime.state_store import BufferedStore

log = logging.getLogger(__name__)

#: No stream's name starts with a space. The number is the version of the value: a JSON list.
_KEY = b" settings/1"
#: The tables that say what is read and counted. None of them holds a secret.
_TABLES = ("streams", "producers", "wrappers", "metrics", "rules", "dedup", "ranks", "search")
_LISTED = 6


def warn_of_lost_settings(config: Config, store: BufferedStore, reading: set[str]) -> None:
    """Compare the settings that are given with those of the last run, and store them.

    How a stream's files were read matters only once that stream is `reading` again.
    """
    given = _settings(config).items() - _settings(build_config()).items()
    now = {name for name, _ in given}
    stored = store.get(_KEY)
    absent = set(msgspec.json.decode(stored or b"[]", type=list[str])) - now
    idle = tuple(f"streams.{name}." for name in config.streams.keys() - reading)
    dormant = {name for name in absent if name.startswith(idle)}
    if lost := sorted(absent - dormant):
        log.warning(
            "the state in %s was made with settings that this run lacks: %s%s. Give the same "
            "--config and flags, or new events are read and counted differently",
            *(config.state, ", ".join(lost[:_LISTED]), " and more" * (len(lost) > _LISTED)),
        )
    # The next files may rightly need other flags, whereas a metric's state stays.
    kept = now | dormant | {name for name in absent if not name.startswith("streams.")}
    if kept or stored:
        store.put(_KEY, msgspec.json.encode(sorted(kept)))


def _settings(config: Config) -> dict[str, str]:
    tables = {name: getattr(config, name) for name in _TABLES}
    tables["metrics"] = config.named_metrics
    return dict(_flattened(msgspec.to_builtins(tables, enc_hook=str), ""))


def _flattened(value: Any, path: str) -> Iterator[tuple[str, str]]:
    if not isinstance(value, dict):
        yield path.removeprefix("."), repr(value)
        return
    for name, member in value.items():
        yield from _flattened(member, f"{path}.{name}")
