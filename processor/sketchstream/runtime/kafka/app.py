"""The Faust application: its table, its agents and the leader's timers.

    <app>.views ──► read_views ─┐
    <app>.flows ──► read_flows ─┼─► <app>.internal.rows ──► apply_rows ──► the table `state`
    <app>.pages ──► read_pages ─┘                                           └─► result topics

An agent's event is one broker's whole answer for its topic, not one record. What the readers route
and the shards run is in `sketchstream/topology.py`.
"""

import functools
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import faust
from faust.app import BootStrategy
from faust.types import AppT, Message, StreamT, TopicT

from sketchstream.config import Config
from sketchstream.runtime.kafka import internals
from sketchstream.runtime.kafka.context import WorkerContext
from sketchstream.runtime.kafka.fetch.consumer import FetchConsumer, FetchEvent, fetches_of
from sketchstream.runtime.kafka.group.assignor import WarmAssignor
from sketchstream.runtime.kafka.group.leader import LeaderRounds
from sketchstream.runtime.kafka.reading.reader import TopicReader
from sketchstream.runtime.kafka.shards.local_store import Changelog
from sketchstream.runtime.kafka.shards.owned_shards import OwnedShards
from sketchstream.runtime.kafka.shards.table import StateTable

_FOREVER_S = 10**9

Agent = Callable[[StreamT[FetchEvent]], Awaitable[None]]


def declare_table(app: faust.App, context: WorkerContext, folder: Path) -> StateTable:
    table = app.Table("state", changelog_topic=_topic(app, context.topics.changelog.name))
    assert isinstance(table, StateTable)
    table.changelog = Changelog(context.changelog_id, context.tombstone_life_ms)
    table.scratch = folder / "scratch"
    return table


def declare_input_agent(app: faust.App, context: WorkerContext, reader: TopicReader) -> None:
    """`read_views`, `read_flows`, `read_pages`, and one for each other input topic."""
    name = f"read_{'_and_'.join(reader.streams)}"
    if len(context.config.topics_of(reader.streams[0])) > 1:
        name += f"_from_{reader.feed.topic}"

    @app.agent(_topic(app, reader.feed.topic), name=name)
    @_stopping_the_worker(context)
    async def read_input(stream: StreamT[FetchEvent]) -> None:
        """Decode each record, and send its rows to the shards that own their keys."""
        async for fetches in fetches_of(stream):
            await reader.read(fetches)


def declare_rows_agent(app: faust.App, context: WorkerContext, shards: OwnedShards) -> None:
    @app.agent(_topic(app, shards.rows.topic), name="apply_rows")
    @_stopping_the_worker(context)
    async def apply_rows(stream: StreamT[FetchEvent]) -> None:
        """Hand rows to the stages of this worker's shards, which keep their state in the table."""
        async for fetches in fetches_of(stream):
            await shards.apply_rows(fetches)


def declare_leader_timer(app: faust.App, rounds: LeaderRounds) -> None:
    @app.timer(rounds.job.interval_ms / 1000, on_leader=True, name=rounds.job.name)  # type: ignore[untyped-decorator]
    async def start_round() -> None:
        """Begin the job's next round, as the ranker's, unless the last is still running."""
        await rounds.start_round()


def new_app(config: Config, folder: Path, url: str) -> faust.App:
    # Without `env`, variables as common as WEB_PORT and TIMEZONE would override the settings.
    app = _FaustApp(config.app, env={}, **faust_settings(config, folder, url))
    transport: Any = app.transport
    transport.Consumer = functools.partial(FetchConsumer, config=config)
    return app


def faust_settings(config: Config, folder: Path, url: str) -> dict[str, Any]:
    """The Kafka clients are set up in client/connection.py and fetch/consumer.py instead."""
    return {
        "canonical_url": url,
        "datadir": folder,
        "tabledir": folder / "tables",
        "Table": StateTable,
        "TableManager": internals.PromptTableManager,
        "PartitionAssignor": WarmAssignor,
        # Faust's transactions do not span a repartition; the checkpoint has its own.
        "processing_guarantee": "at_least_once",
        "topic_allow_declare": False,
        "topic_partitions": config.partitions,
        "stream_wait_empty": False,
        # A rebalance never ends once one of its steps has taken longer than this.
        "broker_request_timeout": _FOREVER_S,
        "recovery_consistency_check": False,
        "web_enabled": False,
    }


class _WithoutProducer(BootStrategy):
    """Faust's producer is not idempotent, and only logs a send that fails."""

    enable_kafka_producer = False


class _FaustApp(faust.App):
    logger = internals.FAUST_LOG
    BootStrategy = _WithoutProducer


class _AsItIs(faust.Schema[None, FetchEvent]):
    """A decoding error would make Faust skip the message, so nothing is left to decode."""

    def loads_value(self, app: AppT, message: Message, **_: Any) -> Any:
        return message.value


def _topic(app: faust.App, name: str) -> TopicT:
    return app.topic(name, schema=_AsItIs(), acks=False)


def _stopping_the_worker(context: WorkerContext) -> Callable[[Agent], Agent]:
    """After an exception, Faust would pass over the event and start the agent again."""

    def guarded(agent: Agent) -> Agent:
        @functools.wraps(agent)
        async def run(stream: StreamT[FetchEvent]) -> None:
            try:
                await agent(stream)
            except Exception as error:
                context.supervisor.fail(error)

        return run

    return guarded
