"""`[web]`: where the HTTP API listens, and who may use it."""

import re

from sketchstream.config.section import Section, Size


class WebConfig(Section, frozen=True, kw_only=True):
    #: Any address but loopback needs `token` or `allow_anonymous`.
    host: str = "127.0.0.1"
    token: str | None = None
    allow_anonymous: bool = False
    #: The names, besides localhost and IP addresses, under which a server with no token answers.
    allowed_hosts: tuple[str, ...] = ()
    max_body: Size = Size.parse("32MiB")

    def __post_init__(self) -> None:
        if self.token is not None and not re.fullmatch(r"[!-~]+", self.token):
            raise ValueError("token must be printable ASCII with no spaces, and not empty")
        if self.max_body < 1:
            raise ValueError("max_body must be more than zero")
