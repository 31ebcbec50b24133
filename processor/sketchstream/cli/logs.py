"""Logs on standard error, as plain lines or as JSON, with the configured secrets blanked."""

import json
import logging
import re
import sys
from datetime import UTC, datetime

from sketchstream.config import Config

_URL_CREDENTIALS = re.compile(r"(?<=://)[^/\s@]+(?=@)")
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_BLANK = "***"
_TALKATIVE_LIBRARIES = ("aiohttp", "aiokafka", "asyncio", "faust", "mode")


def set_up_logging(config: Config) -> None:
    """Replace the root logger's handlers. Libraries log only warnings, except at `debug`."""
    formatter = _JsonFormatter if config.log_format == "json" else _PlainFormatter
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(formatter(config))
    level = logging.getLevelNamesMapping()[config.log_level.upper()]
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    quiet = max(level, logging.WARNING)
    for name in _TALKATIVE_LIBRARIES:
        logging.getLogger(name).setLevel(level if level == logging.DEBUG else quiet)
    # Its debug log is a dump of every compiler pass.
    logging.getLogger("numba").setLevel(quiet)


def _secrets(config: Config) -> list[str]:
    """The longest first, since one may hold another. A webhook's URL is often its password."""
    alerts = config.alerts
    given = (
        *config.web.tokens,
        config.kafka.password,
        config.kafka.oauth_client_secret,
        *alerts.webhooks,
        *alerts.webhook_headers.values(),
    )
    return sorted(filter(None, given), key=len, reverse=True)


class _BlankingFormatter(logging.Formatter):
    def __init__(self, config: Config) -> None:
        super().__init__()
        self._secrets = _secrets(config)

    def fields(self, record: logging.LogRecord) -> dict[str, str]:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": self._blank(record.getMessage()),
        }
        if record.exc_info:
            fields["exception"] = self._blank(self.formatException(record.exc_info))
        return fields

    def _blank(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, _BLANK)
        return _URL_CREDENTIALS.sub(_BLANK, text)


class _JsonFormatter(_BlankingFormatter):
    def format(self, record: logging.LogRecord) -> str:
        return json.dumps(self.fields(record))


class _PlainFormatter(_BlankingFormatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = self.fields(record)
        # A message may quote input, which must neither forge a line nor drive the terminal.
        message = _CONTROLS.sub(lambda match: repr(match[0])[1:-1], fields["message"])
        line = f"{fields['time']} {record.levelname:<7} {record.name}: {message}"
        return f"{line}\n{fields['exception']}" if "exception" in fields else line
