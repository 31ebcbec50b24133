"""`[registry]`: the schema registry that a topic's Avro, Protobuf or JSON Schema frames name."""

from urllib.parse import urlsplit

from sketchstream.config.section import Section


class RegistryConfig(Section, frozen=True, kw_only=True):
    """How to reach a Confluent-compatible schema registry."""

    url: str | None = None
    #: Basic authentication. The two may also be part of `url`.
    username: str | None = None
    password: str | None = None
    #: Bearer authentication.
    token: str | None = None
    #: PEM files: the authority to trust, and a client certificate with its key.
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    def __post_init__(self) -> None:
        address = urlsplit(self.url or "http://unset")
        if address.scheme not in ("http", "https") or not address.hostname:
            raise ValueError("registry.url must be an address such as http://registry:8081")
        if self.token and (self.username or address.username):
            raise ValueError("give the registry a token or a username, not both")
        if self.key_file and not self.cert_file:
            raise ValueError("registry.key_file needs its cert_file")

    def __repr__(self) -> str:
        """Without the credentials."""
        return f"RegistryConfig(host={urlsplit(self.url or '').hostname!r})"
