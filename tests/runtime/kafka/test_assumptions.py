"""What the runtime assumes of Faust and aiokafka, so that an upgrade fails here, and loudly."""

import ast
import inspect
import os
import re
import types
from pathlib import Path

import aiokafka.client
import aiokafka.conn
import aiokafka.consumer.fetcher
import faust
import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.consumer.group_coordinator import GroupCoordinator
from faust.tables.manager import TableManager
from faust.tables.recovery import Recovery
from faust.transport.consumer import Consumer
from rocksdict import Rdict

from sketchstream.config.loading import build_config
from sketchstream.runtime.kafka import app as faust_app
from sketchstream.runtime.kafka import internals
from sketchstream.runtime.kafka.client.topics import Admin, Topics
from sketchstream.runtime.kafka.fetch.consumer import FetchConsumer, FetchThread
from sketchstream.runtime.kafka.shards.local_store import LocalStore
from sketchstream.runtime.kafka.shards.table import StateTable
from sketchstream.runtime.state_store import rocks_options


@pytest.mark.parametrize(
    ("owner", "uses"),
    [
        (aiokafka.consumer.fetcher.Fetcher, "MemoryRecords( PartitionRecords( _prefetch_backoff"),
        (aiokafka.consumer.fetcher.Fetcher, "self._get_actions_per_node("),
        (aiokafka.consumer.fetcher.FetchResult, "_partition_records.next_fetch_offset"),
        (aiokafka.conn.AIOKafkaConnection, "AIOKafkaProtocol( readexactly(4) readexactly(size)"),
        (aiokafka.client.AIOKafkaClient, "MetadataRequest("),
        (AIOKafkaConsumer, "self._fetcher self._coordinator"),
        (GroupCoordinator, "self._do_heartbeat() request_rejoin fetch_committed_offsets"),
        (Consumer, "self._read_offset self.getmany"),
        (internals.ConsumerThread.__base__, "self._create_worker_consumer( _ensure_consumer"),
        (internals.Consumer.__base__.__base__, "self._new_consumer_thread()"),
        (internals.RocksStore.__base__, "self._dbs _db_for_partition self.rocksdb_options.open"),
        (faust.Table.__mro__[2:], "self._new_store()"),
        (faust.App, "self._fetcher"),
        (TableManager.on_start, "self._update_channels() self.recovery.start()"),
    ],
)
def test_the_private_names_that_we_rely_on_are_still_in_use(owner, uses):
    owners = owner if isinstance(owner, tuple) else [owner]
    source = "".join(
        inspect.getsource(each) for each in owners if each.__module__.startswith(("faust", "aio"))
    )
    assert [name for name in uses.split() if name not in source] == []


def test_a_fetchs_parts_come_in_the_order_that_we_unpack():
    parameters = list(inspect.signature(internals.PartitionRecords).parameters)
    assert parameters[:4] == ["tp", "records", "aborted_transactions", "fetch_offset"]
    assert parameters[5] == "value_deserializer"


def test_recovery_asks_the_broker_only_through_methods_that_we_replace():
    awaited = set(
        re.findall(r"(?:await |_wait\(\s*)consumer\.(\w+)\(", inspect.getsource(Recovery))
    )
    assert awaited == {"highwaters", "earliest_offsets", "seek_wait", "perform_seek"}
    assert awaited <= vars(FetchConsumer).keys()


@pytest.mark.parametrize(
    ("ours", "overridden"),
    [
        (FetchConsumer, "on_partitions_revoked on_partitions_assigned getmany verify_event_path"),
        (FetchThread, "on_start on_partitions_assigned"),
        (StateTable, "persisted_offset apply_changelog_batch on_rebalance"),
    ],
)
def test_what_we_override_is_there_to_override(ours, overridden):
    assert all(hasattr(ours.__base__, name) and name in vars(ours) for name in overridden.split())


def test_only_one_module_uses_a_private_name_of_another_object():
    users = set()
    for file in Path(internals.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            private = isinstance(node, ast.Attribute) and re.match(r"_(?!_|replace)", node.attr)
            if private and ast.unparse(node.value) != "self":
                users.add(file.name)
    assert users == {"internals.py"}


async def test_faust_knows_every_setting_and_takes_none_from_the_environment(tmp_path, monkeypatch):
    config = build_config({"broker": "127.0.0.1:1"})
    settings = faust_app.faust_settings(config, tmp_path, "http://127.0.0.1:2")
    assert settings.keys() <= faust.Settings.SETTINGS.keys()
    monkeypatch.setenv("APP_WEB_ENABLED", "true")
    app = faust_app.new_app(types.SimpleNamespace(config=config), tmp_path, "http://127.0.0.1:2")
    table = faust_app.new_table(app, "changelog")
    assert (app.conf.web_enabled, app.in_transaction, table.window) == (False, False, None)
    assert app._leader_assignor._leader_topic_name == Topics(config).leader.name


async def test_a_whole_fetch_is_one_record_and_other_consumers_are_as_they_were(application):
    await application.produce("views", [b"value"] * 1000)
    partition = TopicPartition(application.config.topic_of("views"), 0)
    taken = []
    for new in (internals.whole_fetch_consumer, AIOKafkaConsumer):
        async with new(bootstrap_servers=application.config.broker) as consumer:
            consumer.assign([partition])
            consumer.seek(partition, 10)
            taken.append((await consumer.getmany(timeout_ms=60_000))[partition])
            assert await consumer.position(partition) == 1000
    [whole], plain = taken
    assert (whole.start, whole.end, len(plain)) == (10, 1000, 990)


async def test_each_topic_is_fetched_at_a_size_of_its_own(application):
    topics = [application.config.topic_of(stream) for stream in ("views", "flows")]
    for _ in range(10):
        for stream in ("views", "flows"):
            await application.produce(stream, [bytes(10_000)])
    ends, sizes = [], dict(zip(topics, (35_000, 75_000), strict=True))
    for partition in (TopicPartition(topic, 0) for topic in topics):
        async with internals.whole_fetch_consumer(
            bootstrap_servers=application.config.broker
        ) as consumer:
            internals.size_fetches(consumer, sizes.get)
            consumer.assign([partition])
            consumer.seek(partition, 0)
            [whole] = (await consumer.getmany(timeout_ms=60_000))[partition]
            ends.append(whole.end)
    assert ends == [3, 7]


def test_a_write_that_rocksdb_would_stall_is_refused_whole(tmp_path):
    database = Rdict(str(tmp_path), rocks_options(2**16))
    table = types.SimpleNamespace(database=lambda _: database, partition_path=lambda _: tmp_path)
    store, value = LocalStore(table, 0, "changelog", tmp_path), os.urandom(2**21)
    # Each write fills a buffer, faster than any disk takes them.
    refused = next(n for n in range(1, 500) if not store.write({b"%d" % n: value}, n, wait=False))
    assert (store.end, store.get(b"%d" % refused)) == (refused - 1, None)
    assert store.write({b"%d" % refused: value}, refused, wait=True)
    assert (store.end, store.get(b"%d" % refused)) == (refused, value)
    database.close()


async def test_topics_have_ids_and_asking_about_one_does_not_create_it(application):
    rows, changelog = application.topics.rows, application.topics.changelog
    async with Admin(application.config) as admin:
        assert await admin.describe([rows.name]) == {}
        found = await admin.ensure([rows, changelog])
    assert re.fullmatch("[0-9a-f]{32}", found[rows.name].id)
    assert found[rows.name].id != found[changelog.name].id
