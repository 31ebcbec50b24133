"""`[kafka]`: how to reach the brokers, and how workers reach each other."""

from typing import Annotated, Literal

import msgspec

from sketchstream.config.section import Duration, Section


class KafkaConfig(Section, frozen=True, kw_only=True):
    #: Copies of each topic that is created. When unset, as many as there are brokers, up to 3.
    replication: Annotated[int, msgspec.Meta(ge=1, le=32)] | None = None
    #: How long a silent worker keeps its partitions.
    session_timeout: Duration = Duration.parse("10s")
    #: Where other workers find this one's HTTP server, if not where it listens.
    advertised_url: str | None = None

    #: Implied by `ca_file` and `cert_file`.
    tls: bool = False
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    username: str | None = None
    password: str | None = None

    def __post_init__(self) -> None:
        if (
            len({value is None for value in (self.sasl_mechanism, self.username, self.password)})
            > 1
        ):
            raise ValueError("SASL needs all three of sasl_mechanism, username and password")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.session_timeout < 1000:
            raise ValueError("session_timeout must be at least 1s")
        if self.advertised_url and not self.advertised_url.startswith(("http://", "https://")):
            raise ValueError("advertised_url must begin with http:// or https://")

    def __repr__(self) -> str:
        """Without the password."""
        shown = (name for name in self.__struct_fields__ if name != "password")
        return f"KafkaConfig({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"
