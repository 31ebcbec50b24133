"""What the API's methods need of an application, wherever it runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Literal, Protocol
from urllib.parse import quote

from sketchstream.web.events import Receipt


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
            for each in (value if isinstance(value, list | tuple | set) else [value])
            if each is not None
        ]

    def target(self) -> tuple[str, list[tuple[str, str]]]:
        """The path with its parameters filled in, and those that are left for the query string."""
        inside = {name: text for name, text in self.pairs() if f"{{{name}}}" in self.path}
        path = self.path.format(**{name: quote(text, safe="") for name, text in inside.items()})
        return path, [pair for pair in self.pairs() if pair[0] not in inside]


class Transport(Protocol):
    """Carries calls to an application. It raises the errors of `sketchstream.errors`."""

    async def open(self) -> None:
        """Make it ready. It may be called again, and every other method implies it."""

    async def call(self, call: Call) -> bytes:
        """The body of the answer."""

    async def send_file(self, stream: str, path: Path) -> Receipt:
        """Add the events of a file or a folder, of any size."""

    async def close(self) -> None: ...


def _as_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value // timedelta(milliseconds=1)}ms"
    return str(value)
