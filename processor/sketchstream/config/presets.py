"""`[producers.NAME]` and `[wrappers.NAME]`. The built-in presets have the same form."""

import re
from typing import Literal

from sketchstream.config.section import Section

#: For each field, the values that meet a test. Letter case matters.
FieldValues = dict[str, tuple[str, ...]]


class ProducerConfig(Section, frozen=True, kw_only=True):
    """A preset for one program's records: how to know them, and the field for each role."""

    kind: Literal["events", "flows", "pages"] = "events"
    title: str = ""
    #: Fields that its records all have. "a|b" is either.
    signature: tuple[str, ...] = ()
    #: A regular expression for the start of its lines. Without `columns`, named groups are fields.
    line: str | None = None
    columns: tuple[str, ...] = ()
    delimiter: str = ","
    #: For each role, its fields, best first. "*" stands for the role's usual names.
    fields: FieldValues = {}
    #: "path" reduces the item, a request line or a URL, to its path.
    item: Literal["path", "whole"] | None = None
    #: Fields that hold JSON as a string, or a list of keys and values.
    expand: tuple[str, ...] = ()
    #: A record is skipped if a field of `only` has another value, or one of `skip` has such a one.
    only: FieldValues = {}
    skip: FieldValues = {}
    #: A flow that was turned away, or a fetch that failed.
    refused: FieldValues = {}
    #: A flow that is logged before any reply could have come.
    pending: FieldValues = {}
    #: The records may be of one direction only, so a reply count of 0 says nothing.
    one_way: bool = False
    #: Each TCP flag is a field of its own, named by this with "{}" for SYN, ACK and so on.
    flag_fields: str | None = None
    #: For a protocol's number, the field whose presence says so.
    protocol_fields: dict[str, str] = {}
    #: A page's body may be in base64.
    base64: bool = False

    def __post_init__(self) -> None:
        try:
            groups = re.compile((self.line or "").encode()).groupindex
        except re.error as error:
            raise ValueError(f"line is not a regular expression: {error}") from None
        if self.line and not (groups or self.columns):
            raise ValueError("a line needs named groups, as (?P<viewer>\\S+), or columns")
        if not (self.signature or self.line or self.columns):
            raise ValueError("a producer needs a signature, a line or columns to be known by")
        if not re.fullmatch(r"[\t -~]", self.delimiter):
            raise ValueError("the delimiter must be one ASCII character")
        if not all(number.isdigit() and int(number) < 256 for number in self.protocol_fields):
            raise ValueError("the keys of protocol_fields are protocol numbers")
        if any(len(names) > 64 for names in self.fields.values()):
            raise ValueError("a role may have up to 64 fields")


class WrapperConfig(Section, frozen=True, kw_only=True):
    """A preset for a JSON envelope: how to know it, and where its events are."""

    title: str = ""
    #: As a producer's. When unset, any of `inner` is enough.
    signature: tuple[str, ...] = ()
    #: The first of these that a record has holds a line, an object, or an array of either.
    inner: tuple[str, ...]
    #: The time of events that state none of their own.
    time: tuple[str, ...] = ()
    #: The envelope's own fields. A record whose roles all come from these is still unwrapped.
    own: tuple[str, ...] = ()
    skip: FieldValues = {}
    #: What `inner` holds is in base64, and perhaps compressed; or is lists of keys and values.
    packing: Literal["base64", "pairs"] | None = None
