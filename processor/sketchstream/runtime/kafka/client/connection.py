"""How every Kafka client of a process reaches the brokers, and what their errors mean."""

import asyncio
import contextlib
import functools
import logging
import re
import ssl
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from aiokafka import errors
from aiokafka.conn import AIOKafkaConnection, collect_hosts, create_conn
from aiokafka.helpers import create_ssl_context
from aiokafka.protocol.metadata import MetadataRequest

from sketchstream.config import Config
from sketchstream.config.kafka import KafkaConfig
from sketchstream.errors import SketchstreamError, UsageError
from sketchstream.runtime.kafka.client.tokens import RenewedToken, TokenRefusedError

T = TypeVar("T")
log = logging.getLogger(__name__)

REQUEST_TIMEOUT_MS = 40_000
RETRY_S = 0.5
_REMIND_S = 15
_PROBE_TIMEOUT_MS = 5000
#: What a client raises when the network or a broker fails.
CLIENT_ERRORS = (errors.KafkaError, OSError)
_LASTING_ERRORS = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.InvalidSessionTimeoutError,
    errors.InconsistentGroupProtocolError,
    errors.MessageSizeTooLargeError,
    errors.RecordListTooLargeError,
    errors.CorruptRecordException,
    errors.IncompatibleBrokerVersion,
)
_ADVICE = {
    errors.MessageSizeTooLargeError: "; raise the topic's max.message.bytes",
    errors.InvalidSessionTimeoutError: "; set kafka.session_timeout within the broker's limits",
    errors.InconsistentGroupProtocolError: "; another program uses the group that --app names",
}


def client_options(config: Config) -> dict[str, Any]:
    return {
        "bootstrap_servers": bootstrap_servers(config),
        "client_id": f"sketchstream-{config.app}",
        "request_timeout_ms": REQUEST_TIMEOUT_MS,
        **_security(config.kafka),
    }


def bootstrap_servers(config: Config) -> list[str]:
    if not config.broker:
        raise UsageError("give --broker HOST:PORT; `sketchstream broker` starts a local Kafka")
    servers = [server.strip() for server in config.broker.split(",")]
    for server in servers:
        match = re.fullmatch(r"(?:[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::([0-9]{1,5}))?", server)
        if not match or not 0 < int(match[1] or 9092) < 65536:
            raise UsageError(f"--broker takes HOST:PORT, or several with commas, not {server!r}")
    return servers


@functools.cache
def _security(kafka: KafkaConfig) -> dict[str, Any]:
    context = None
    if kafka.tls or kafka.uses_msk_iam or kafka.ca_file or kafka.cert_file:
        try:
            context = create_ssl_context(
                cafile=kafka.ca_file, certfile=kafka.cert_file, keyfile=kafka.key_file
            )
        except OSError as error:
            files = ", ".join(filter(None, (kafka.ca_file, kafka.cert_file, kafka.key_file)))
            raise UsageError(f"cannot load the [kafka] PEM files {files}: {error}") from None
    transport = "SSL" if context else "PLAINTEXT"
    by_token = kafka.sasl_mechanism == "OAUTHBEARER" or kafka.uses_msk_iam
    return {
        "security_protocol": f"SASL_{transport}" if kafka.sasl_mechanism else transport,
        "ssl_context": context,
        "sasl_mechanism": "OAUTHBEARER" if by_token else kafka.sasl_mechanism or "PLAIN",
        "sasl_oauth_token_provider": RenewedToken(kafka) if by_token else None,
        "sasl_plain_username": kafka.username,
        "sasl_plain_password": kafka.password,
    }


def quiet_libraries(config: Config) -> None:
    """They log each retry as an error, and aiokafka's debug lines hold the SASL exchange."""
    debug = config.log_level == "debug"
    logging.getLogger("aiokafka").setLevel(logging.INFO if debug else logging.CRITICAL)
    for name in ("faust", "mode"):
        logging.getLogger(name).setLevel(logging.INFO if debug else logging.ERROR)


async def connect(
    config: Config, host: str, port: int, timeout_ms: int = REQUEST_TIMEOUT_MS
) -> AIOKafkaConnection:
    """One connection to one broker, signed in."""
    options = client_options(config) | {"request_timeout_ms": timeout_ms}
    del options["bootstrap_servers"]
    return await create_conn(host, port, **options)


async def wait_for_broker(config: Config, patience_s: float = float("inf")) -> None:
    """Return once a broker accepts this configuration. Raises if one refuses it."""
    began = time.monotonic()
    reminded = float("-inf")
    while obstacle := await _obstacle(config):
        if time.monotonic() - began > patience_s:
            raise SketchstreamError(f"no Kafka broker answers at {config.broker}: {obstacle}")
        if time.monotonic() - reminded > _REMIND_S:
            log.warning("Waiting for a Kafka broker at %s: %s", config.broker, obstacle)
            reminded = time.monotonic()
        await asyncio.sleep(RETRY_S)


async def _obstacle(config: Config) -> str | None:
    """Connects by hand, because a client's own start hides why it failed."""
    obstacle = None
    for host, port, _ in collect_hosts(bootstrap_servers(config)):
        try:
            connection = await connect(config, host, port, _PROBE_TIMEOUT_MS)
            if config.kafka.sasl_mechanism and not config.kafka.username:
                await _try_token(connection, f"{host}:{port}")
        except TokenRefusedError as error:
            raise SketchstreamError(f"cannot sign in to Kafka: {error}") from None
        except (errors.SaslAuthenticationFailed, errors.UnsupportedSaslMechanismError) as error:
            who = f"{config.kafka.username or 'the token'!r} with {config.kafka.sasl_mechanism}"
            raise SketchstreamError(f"{host}:{port} does not accept {who}: {error}") from None
        except errors.IllegalSaslStateError:
            raise SketchstreamError(f"{host}:{port} does not use SASL") from None
        except ssl.SSLCertVerificationError as error:
            raise SketchstreamError(
                f"the certificate of {host}:{port} is not trusted ({error.verify_message}); "
                "set ca_file under [kafka]"
            ) from None
        except (errors.KafkaError, ssl.SSLError, ConnectionResetError, TimeoutError):
            obstacle = "it hangs up or is silent; do the TLS and SASL settings match its listener?"
        except OSError as error:
            obstacle = error.strerror or str(error)
        else:
            connection.close()
            return None
    return obstacle


async def _try_token(connection: AIOKafkaConnection, broker: str) -> None:
    """aiokafka overlooks a refusal, after which the broker answers with nothing, or hangs up."""
    with contextlib.suppress(errors.KafkaError):
        if (await connection.send(MetadataRequest([], allow_auto_topic_creation=False))).brokers:
            return
    raise TokenRefusedError(f"{broker} does not accept the token")


def raise_if_lasting(error: BaseException, doing: str) -> None:
    """Turn a broker's refusal, which no retry will mend, into an error for the user."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, _LASTING_ERRORS):
            advice = _ADVICE.get(type(cause), "")
            raise SketchstreamError(f"cannot {doing}: {cause}{advice}") from None
        cause = cause.__cause__


async def patiently(doing: str, attempt: Callable[[], Awaitable[T]]) -> T:
    """Repeat a request for as long as it fails for a reason that may pass."""
    reminded = time.monotonic()
    while True:
        try:
            return await attempt()
        except CLIENT_ERRORS as error:
            raise_if_lasting(error, doing)
            if time.monotonic() - reminded > _REMIND_S:
                log.warning("Still trying to %s: %r", doing, error)
                reminded = time.monotonic()
        await asyncio.sleep(RETRY_S)
