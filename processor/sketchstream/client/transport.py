"""What the API's methods need of an application, wherever it runs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Literal, Protocol
from urllib.parse import quote

from sketchstream.web.events import Receipt

#: Past this, a float no longer holds every whole number.
_EXACT_FLOATS = 2**53


@dataclass(frozen=True)
class Call:
    """One request to a route."""

    method: Literal["GET", "POST"]
    #: As the route declares it, with `{name}` for each parameter that is part of it.
    path: str
    parameters: Mapping[str, object] = field(default_factory=dict)
    body: bytes | None = None
    #: The answer depends on the ranks, which an embedded application first brings up to date.
    ranked: bool = False

    def pairs(self) -> list[tuple[str, str]]:
        """Every parameter as text. A list repeats its name."""
        return [
            (name, _as_text(each))
            for name, value in self.parameters.items()
            for each in values_of(value)
        ]

    def target(self) -> tuple[str, list[tuple[str, str]]]:
        """The path with its parameters filled in, and those that are left for the query string."""
        pairs = self.pairs()
        inside = {name: text for name, text in pairs if f"{{{name}}}" in self.path}
        path = self.path.format(**{name: quote(text, safe="") for name, text in inside.items()})
        return path, [pair for pair in pairs if pair[0] not in inside]


class Transport(Protocol):
    """Carries calls to an application. It raises the errors of `sketchstream.errors`."""

    async def open(self) -> None:
        """Make it ready. It may be called again, and every other method implies it."""

    async def call(self, call: Call) -> bytes:
        """The body of the answer."""

    async def send_file(self, stream: str, path: Path) -> Receipt:
        """Add the events of a file or a folder, of any size."""

    async def close(self) -> None: ...


def values_of(parameter: object) -> list[object]:
    """One value, or those of any collection, such as a table's column."""
    if isinstance(parameter, Iterable) and not isinstance(parameter, str | bytes):
        return [each for each in parameter if each is not None]
    return [] if parameter is None else [parameter]


def whole_if_exact(value: object) -> object:
    """One missing value makes pandas turn a column of ids into floats: 42.0 is still viewer 42."""
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < _EXACT_FLOATS else float(value)
    if isinstance(value, Decimal) and value.is_finite() and value == value.to_integral_value():
        return f"{value.to_integral_value():f}"
    return value


def _as_text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value // timedelta(milliseconds=1)}ms"
    return str(whole_if_exact(value))
