"""How some lines are to be read, and the line that carries this along with them to a worker."""

import functools
from typing import Annotated, Literal

import msgspec

from sketchstream.config.streams import StreamConfig
from sketchstream.errors import NewerFormatError

DIRECTIVE = b"#sketchstream/"
VERSION = 1


class LayoutError(ValueError):
    """Text cannot be read, for a cause that the message names."""


class Layout(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, cache_hash=True):
    """The syntax of some text, and the settings that it is read with."""

    #: With "lines", each line says for itself what it is. "pairs" are key=value.
    syntax: Literal["json", "table", "access", "pairs", "lines"]
    columns: Annotated[tuple[str, ...], msgspec.Meta(max_length=10_000)] = ()
    #: The line that named the columns, if one did.
    header: str = ""
    delimiter: Annotated[str, msgspec.Meta(pattern=r"\A[\x01-\t\x0b-~]\Z")] = ","
    quotes: bool = True
    #: As in logs, "-" is no value and "#" starts a comment line.
    log_marks: bool = False
    #: The next three replace the stream's settings of the same name.
    fields: tuple[tuple[str, str], ...] = ()
    time_format: str | None = None
    time_zone: str | None = None

    def under(self, settings: StreamConfig) -> "Layout":
        """This layout, with the stream's settings where it has none of its own."""
        return msgspec.structs.replace(
            self,
            fields=tuple(sorted({**settings.fields, **dict(self.fields)}.items())),
            time_format=self.time_format or settings.time_format,
            time_zone=self.time_zone or settings.time_zone,
        )

    def inside(self, outer: "Layout") -> "Layout":
        """This layout, for text that was wrapped in text of another."""
        return msgspec.structs.replace(
            self, fields=outer.fields, time_format=outer.time_format, time_zone=outer.time_zone
        )

    def directive(self) -> bytes:
        """The first line of a record of such lines."""
        return b"%s%d %s\n" % (DIRECTIVE, VERSION, msgspec.json.encode(self))


JSON = Layout(syntax="json")
ACCESS_LOG = Layout(syntax="access")
PAIRS = Layout(syntax="pairs")
LINES = Layout(syntax="lines")


@functools.lru_cache(maxsize=64)
def parse_directive(line: bytes) -> Layout:
    """Raises `LayoutError`."""
    version, _, body = line.removeprefix(DIRECTIVE).partition(b" ")
    try:
        if int(version) > VERSION:
            raise LayoutError(str(NewerFormatError("this record", int(version), VERSION)))
        layout = msgspec.json.decode(body, type=Layout)
        # The settings check themselves.
        StreamConfig(time_format=layout.time_format, time_zone=layout.time_zone)
    except LayoutError:
        raise
    except (ValueError, RecursionError) as error:
        raise LayoutError(f"the record's #sketchstream line is damaged: {error}") from None
    return layout
