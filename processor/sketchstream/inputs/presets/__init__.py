"""Producers and wrappers as data, and the plan that a record's fields call for."""

import functools
import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import resources
from typing import Any, NamedTuple

import msgspec

from sketchstream.config import Config
from sketchstream.config.presets import ProducerConfig, WrapperConfig
from sketchstream.errors import UsageError

#: As the setting `producer`: recognise none, and go by the usual names.
GUESS = "guess"
#: In a preset's list of fields: the role's usual names.
USUAL = "*"
_NO_PRODUCER = ProducerConfig(signature=(GUESS,))


class Plan(NamedTuple):
    """How records with certain fields are read: the names of presets, each empty for none."""

    producer: str = ""
    wrapper: str = ""
    #: The wrapper's field that holds the events. Empty if this record has none.
    inner: str = ""


def _table(name: str) -> dict[str, Any]:
    return tomllib.loads(resources.files(__name__).joinpath(f"{name}.toml").read_text("utf-8"))


@functools.cache
def built_in_producers(kind: str) -> dict[str, ProducerConfig]:
    tables = {name: {"kind": kind, **table} for name, table in _table(kind).items()}
    return msgspec.convert(tables, dict[str, ProducerConfig])


@functools.cache
def built_in_wrappers() -> dict[str, WrapperConfig]:
    return msgspec.convert(_table("wrappers"), dict[str, WrapperConfig])


class Presets:
    """The producers and wrappers that one stream may meet, the user's own first."""

    def __init__(self, config: Config, stream: str) -> None:
        settings = config.streams[stream]
        own = {name: each for name, each in config.producers.items() if each.kind == settings.kind}
        self.producers = own | built_in_producers(settings.kind) | own
        self.wrappers = config.wrappers | built_in_wrappers() | config.wrappers
        self.pinned = settings.producer
        if self.pinned not in (None, GUESS, *self.producers):
            raise UsageError(
                f"streams.{stream}.producer: there is no {self.pinned!r}; "
                f"choose from {', '.join([GUESS, *self.producers])}"
            )
        #: The user's patterns must see every line, before any compiled short cut takes it.
        self.has_own_lines = any(each.line for each in own.values())
        signatures = [each.signature for each in self.producers.values()]
        signatures += [(*each.signature, *each.inner) for each in self.wrappers.values()]
        #: Every field whose presence bears on the plan.
        self.marks = tuple(
            dict.fromkeys(name for each in signatures for mark in each for name in mark.split("|"))
        )

    def plan(self, has: Callable[[str], bool], columns: Sequence[str] | None = None) -> Plan:
        """For a record that `has` certain fields. A table, which has `columns`, wraps nothing."""
        producer = self._producer_name(has, columns)
        if columns is None:
            for name, wrapper in self.wrappers.items():
                if _fits(wrapper.signature or ["|".join(wrapper.inner)], has):
                    return Plan(producer, name, next(filter(has, wrapper.inner), ""))
        return Plan(producer)

    def _producer_name(self, has: Callable[[str], bool], columns: Sequence[str] | None) -> str:
        if self.pinned:
            return "" if self.pinned == GUESS else self.pinned
        for name, producer in self.producers.items():
            if (columns and producer.columns == columns) or _fits(producer.signature, has):
                return name
        return ""

    def producer(self, plan: Plan) -> ProducerConfig:
        """One that says nothing, where the plan has none."""
        return self.producers.get(plan.producer, _NO_PRODUCER)

    def title(self, plan: Plan) -> str | None:
        return self.producer(plan).title or plan.producer or None


def _fits(signature: Sequence[str], has: Callable[[str], bool]) -> bool:
    return bool(signature) and all(any(map(has, mark.split("|"))) for mark in signature)


def names_by_role(
    usual: Mapping[str, tuple[str, ...]], producer: ProducerConfig
) -> dict[str, tuple[str, ...]]:
    """The usual names, with the producer's in their place."""

    def spelled_out(role: str, names: Iterable[str]) -> tuple[str, ...]:
        lists = (usual.get(role, (role,)) if name == USUAL else (name,) for name in names)
        return tuple(dict.fromkeys(name for each in lists for name in each))

    return {**usual, **{role: spelled_out(role, each) for role, each in producer.fields.items()}}


def fallback_list(chosen: str) -> tuple[str, ...]:
    """The names that `--field ROLE=A,B` stands for. A field really named "A,B" wins."""
    parts = [part.strip() for part in chosen.split(",")[:64] if part.strip()]
    return tuple(dict.fromkeys([chosen, *parts]))
