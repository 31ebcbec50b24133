"""`[kafka]`: how to reach the brokers, and how workers reach each other."""

import re
from typing import Annotated, Literal

import msgspec

from sketchstream.config.section import Duration, Section

_LOGIN = ("username", "password")
_NEEDED_BY: dict[str | None, tuple[str, ...]] = {
    None: (),
    "OAUTHBEARER": ("oauth_token_url", "oauth_client_id", "oauth_client_secret"),
    "AWS_MSK_IAM": ("aws_region",),
}


class KafkaConfig(Section, frozen=True, kw_only=True):
    """The settings of the Kafka runtime."""

    #: Warm copies of each shard, on other workers.
    standbys: Annotated[int, msgspec.Meta(ge=0, le=8)] = 1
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
    sasl_mechanism: (
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"] | None
    ) = None
    username: str | None = None
    password: str | None = None
    oauth_token_url: str | None = None
    oauth_client_id: str | None = None
    oauth_client_secret: str | None = None
    oauth_scope: str | None = None
    #: SASL extensions, as "logicalCluster=lkc-1".
    oauth_extensions: tuple[str, ...] = ()
    aws_region: str | None = None

    @property
    def uses_msk_iam(self) -> bool:
        return self.sasl_mechanism == "AWS_MSK_IAM"

    def __post_init__(self) -> None:
        self._check_sasl()
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.session_timeout < 1000:
            raise ValueError("session_timeout must be at least 1s")
        if self.advertised_url and not self.advertised_url.startswith(("http://", "https://")):
            raise ValueError("advertised_url must begin with http:// or https://")

    def _check_sasl(self) -> None:
        needed = _NEEDED_BY.get(self.sasl_mechanism, _LOGIN)
        given = {name for names in (_LOGIN, *_NEEDED_BY.values()) for name in names}
        given = {name for name in given if getattr(self, name) is not None}
        if needed == _LOGIN or (not needed and given & set(_LOGIN)):
            if not self.sasl_mechanism or not given >= set(_LOGIN):
                raise ValueError("SASL needs all three of sasl_mechanism, username and password")
        elif not given >= set(needed):
            raise ValueError(f"{self.sasl_mechanism} needs {', '.join(needed)}")
        if unused := sorted(given - set(needed)):
            raise ValueError(f"{unused[0]} does not go with sasl_mechanism {self.sasl_mechanism}")
        if self.oauth_token_url and not self.oauth_token_url.startswith(("http://", "https://")):
            raise ValueError("oauth_token_url must begin with https:// or http://")
        if not all(re.fullmatch(r"[A-Za-z]+=[ -~]+", each) for each in self.oauth_extensions):
            raise ValueError('each of oauth_extensions is NAME=VALUE, as "logicalCluster=lkc-1"')

    def __repr__(self) -> str:
        """Without the secrets."""
        secrets = ("password", "oauth_client_secret")
        shown = (name for name in self.__struct_fields__ if name not in secrets)
        return f"KafkaConfig({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"
