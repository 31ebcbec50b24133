"""The Faust application, with each setting that matters chosen on purpose."""

import functools
from collections import Counter
from collections.abc import AsyncIterable, Awaitable, Callable
from pathlib import Path
from typing import Any

import faust
from faust.app import BootStrategy
from faust.types import AppT, Message, StreamT

from sketchstream.config import Config
from sketchstream.runtime.kafka import internals
from sketchstream.runtime.kafka.fetch.consumer import FetchConsumer, Member
from sketchstream.runtime.kafka.fetch.feed import Feed, Fetch
from sketchstream.runtime.kafka.shards.table import StateTable

_FOREVER_S = 10**9


def faust_settings(config: Config, folder: Path, url: str) -> dict[str, Any]:
    """The Kafka clients are set up in connection.py and consumer.py instead."""
    return {
        "canonical_url": url,
        "datadir": folder,
        "tabledir": folder / "tables",
        "Table": StateTable,
        "TableManager": internals.PromptTableManager,
        "table_standby_replicas": 0,
        # Faust's transactions do not span a repartition; the checkpoint has its own.
        "processing_guarantee": "at_least_once",
        "topic_allow_declare": False,
        "topic_partitions": config.partitions,
        "stream_wait_empty": False,
        # Recovery never starts again once one of its steps has taken longer than this.
        "broker_request_timeout": _FOREVER_S,
        "recovery_consistency_check": False,
        "web_enabled": False,
    }


class _WithoutProducer(BootStrategy):
    """Faust's producer is not idempotent, and only logs a send that fails."""

    enable_kafka_producer = False


class _App(faust.App):
    logger = internals.FAUST_LOG
    BootStrategy = _WithoutProducer


class _AsItIs(faust.Schema[None, Fetch]):
    """A decoding error would make Faust skip the message, so nothing is left to decode."""

    def loads_value(self, app: AppT, message: Message, **_: Any) -> Any:
        return message.value


def new_app(member: Member, folder: Path, url: str) -> faust.App:
    # Without `env`, variables as common as WEB_PORT and TIMEZONE would override the settings.
    app = _App(member.config.app, env={}, **faust_settings(member.config, folder, url))
    transport: Any = app.transport
    transport.Consumer = functools.partial(FetchConsumer, member=member)
    return app


def assigned_inputs(app: faust.App) -> Counter[str]:
    """How many partitions of each topic the whole group was last assigned."""
    assignor: Any = app.assignor
    counts: Counter[str] = Counter()
    for topics in assignor.external_topics_metadata().values():
        counts.update({topic: len(partitions) for topic, partitions in topics.items()})
    return counts


def new_table(app: faust.App, changelog: str) -> StateTable:
    topic = app.topic(changelog, schema=_AsItIs(), acks=False)
    table = app.Table("state", changelog_topic=topic, recovery_buffer_size=1)
    assert isinstance(table, StateTable)
    return table


def attach_changelog(app: faust.App, feed: Feed) -> None:
    tables: Any = app.tables
    feed.queue = tables.changelog_queue


def add_agent(
    app: faust.App,
    feed: Feed,
    read: Callable[[AsyncIterable[Fetch]], Awaitable[None]],
    fail: Callable[[BaseException], None],
) -> None:
    async def agent(stream: StreamT[Fetch]) -> None:
        channel: Any = stream.channel
        feed.queue = channel.queue
        try:
            await read(stream)
        except Exception as error:  # Faust would pass over the event and start the agent again.
            fail(error)

    app.agent(app.topic(feed.topic, schema=_AsItIs(), acks=False), name=feed.topic)(agent)
