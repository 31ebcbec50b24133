"""`[web]`: where the HTTP API listens, and who may use it."""

import re

from sketchstream.config.section import Section, Size


class WebConfig(Section, frozen=True, kw_only=True):
    """Where the server listens, and its tokens."""

    #: Any address but loopback needs `token` or `allow_anonymous`.
    host: str = "127.0.0.1"
    token: str | None = None
    #: Allows reading, and no sending.
    read_token: str | None = None
    allow_anonymous: bool = False
    #: The names, besides localhost and IP addresses, under which a server with no token answers.
    allowed_hosts: tuple[str, ...] = ()
    max_body: Size = Size.parse("32MiB")

    def __post_init__(self) -> None:
        for name, token in {"token": self.token, "read_token": self.read_token}.items():
            if token is not None and not re.fullmatch(r"[!-~]+", token):
                raise ValueError(f"{name} must be printable ASCII with no spaces, and not empty")
        if self.token and self.token == self.read_token:
            raise ValueError("read_token must differ from token, or it could send too")
        if self.max_body < 1:
            raise ValueError("max_body must be more than zero")

    @property
    def tokens(self) -> list[str]:
        """Those that are set, the stronger first."""
        return [token for token in (self.token, self.read_token) if token]
