"""Build the configuration: flags win, then SKETCHSTREAM_* variables, then the file."""

import codecs
import difflib
import os
import tomllib
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from sketchstream.config import Config
from sketchstream.config.alerts import BUILT_IN_RULES
from sketchstream.config.metrics import BUILT_IN_METRICS
from sketchstream.config.section import Duration, Section, Size
from sketchstream.config.streams import BUILT_IN_STREAMS
from sketchstream.errors import UsageError

PREFIX = "SKETCHSTREAM_"
Table = Mapping[str, Any]
_BUILT_IN = {"streams": BUILT_IN_STREAMS, "metrics": BUILT_IN_METRICS, "rules": BUILT_IN_RULES}


def load_config(file: Path | None = None, flags: Table | None = None) -> Config:
    """Read the file and the environment. A flag whose value is None was not given."""
    file = file or (Path(name) if (name := os.environ.get(f"{PREFIX}CONFIG")) else None)
    return build_config(_read(file) if file else {}, _variables(os.environ), flags or {})


def build_config(*layers: Table) -> Config:
    """Lay tables over the built-in definitions, later over earlier. Raises `UsageError`."""
    merged: Table = _BUILT_IN
    for layer in layers:
        merged = _merge(merged, layer)
    try:
        config = msgspec.convert(_fit(merged, Config, ""), Config, strict=False, dec_hook=_quantity)
    except msgspec.ValidationError as error:
        raise UsageError(f"configuration: {str(error).replace('`$.', '`')}") from None
    return config.with_breakdowns()


def _read(file: Path) -> Table:
    try:
        raw = file.read_bytes()
    except OSError as error:
        raise UsageError(f"cannot read the configuration {file}: {error.strerror}") from None
    try:
        table = tomllib.loads((text := _decode(raw)).replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{file} is not valid TOML: {error}") from None
    # A stray byte in a comment does no harm, and in a value it must not be guessed at.
    if "\ufffd" in str(table):
        lines = enumerate(text.splitlines(), 1)
        line = next((n for n, line in lines if "\ufffd" in line and line.lstrip()[0] != "#"), 1)
        raise UsageError(f"{file}, line {line}: not UTF-8; save the file as UTF-8")
    return table


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", "replace")
    return raw.decode("utf-8-sig", "replace")


def _variables(environment: Mapping[str, str]) -> Table:
    """SKETCHSTREAM_WEB__TOKEN, or SKETCHSTREAM_WEB_TOKEN, sets `token` under `[web]`."""
    table: Table = {}
    for variable, text in environment.items():
        if not variable.startswith(PREFIX) or not text:
            continue
        path = variable.removeprefix(PREFIX).lower().split("__")
        if path[0] not in Config.__struct_fields__:
            path = [*path[0].split("_", 1), *path[1:]]
        # Kubernetes sets SKETCHSTREAM_PORT=tcp://... and more for a service of this name.
        injected = path[0] == "port" and (len(path) > 1 or text.startswith("tcp://"))
        if injected:
            continue
        if path[0] not in Config.__struct_fields__:
            _refuse_if_misspelt(variable)
            continue
        value: Any = text
        for name in reversed(path):
            value = {name: value}
        table = _merge(table, value)
    return table


def _refuse_if_misspelt(variable: str) -> None:
    name = variable.removeprefix(PREFIX).lower().split("__")[0]
    for close in difflib.get_close_matches(name, Config.__struct_fields__, n=1, cutoff=0.85):
        raise UsageError(f"there is no {variable}; did you mean {PREFIX}{close.upper()}?")


def _merge(under: Table, over: Table) -> Table:
    merged = dict(under)
    for key, value in over.items():
        if isinstance(value, Mapping):
            below = merged.get(key)
            merged[key] = _merge(below if isinstance(below, Mapping) else {}, value)
        elif value is not None:
            merged[key] = value
    return merged


def _fit(value: Any, hint: Any, path: str) -> Any:
    """Name unknown keys and bad values by their full path, and let one value stand for a list."""
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        kinds = [kind for kind in arguments if kind is not types.NoneType]
        return _fit(value, kinds[0], path) if len(kinds) == 1 else value
    if origin is Annotated:
        return _fit(value, arguments[0], path)
    if origin is Literal and value not in arguments:
        choices = ", ".join(map(str, arguments))
        raise UsageError(f"configuration: {path.rstrip('.')} must be one of {choices}")
    if origin is tuple:
        return [_fit(each, arguments[0], path) for each in _listed(value, path)]
    if not isinstance(value, Mapping):
        return value
    if origin is dict:
        return {key: _fit(each, arguments[1], f"{path}{key}.") for key, each in value.items()}
    if isinstance(hint, type) and issubclass(hint, Section):
        return _fit_section(value, hint, path)
    return value


def _fit_section(table: Table, section: type[Section], path: str) -> Table:
    hints = {field.encode_name: field.type for field in msgspec.structs.fields(section)}
    fitted = {}
    for key, value in table.items():
        if key not in hints:
            close = difflib.get_close_matches(key.lower(), hints, n=1)
            advice = f"did you mean {close[0]!r}?" if close else f"known: {', '.join(hints)}"
            raise UsageError(f"configuration: unknown setting {path}{key}; {advice}")
        fitted[key] = _fit(value, hints[key], f"{path}{key}.")
    if path.count(".") == 2:
        # msgspec writes `metrics[...]` for every named table, which would not say which one.
        try:
            msgspec.convert(fitted, section, strict=False, dec_hook=_quantity)
        except msgspec.ValidationError as error:
            reason = str(error).replace("`$.", "`")
            raise UsageError(f"configuration: {path.rstrip('.')}: {reason}") from None
    return fitted


def _listed(value: Any, path: str) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if not (isinstance(value, str) and value.startswith("[")):
        return [value]
    try:
        return list(tomllib.loads(f"list = {value}")["list"])
    except tomllib.TOMLDecodeError:
        raise UsageError(f"configuration: {path.rstrip('.')} is not a TOML list") from None


def _quantity(kind: type, value: Any) -> Duration | Size:
    if not issubclass(kind, Duration | Size):
        raise TypeError(f"no setting has the type {kind}")
    return value if isinstance(value, kind) else kind.parse(str(value))
