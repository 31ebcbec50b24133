"""Faults that a test plants in a worker before it starts. The product has no hooks for them."""

import asyncio
import functools
import itertools
import os
import random
import resource
import signal

from aiokafka import AIOKafkaProducer

from sketchstream.counts.stage import CountsStage
from sketchstream.runtime import shard
from sketchstream.runtime.kafka.client.topics import Admin
from sketchstream.runtime.kafka.client.writer import Writer
from sketchstream.runtime.kafka.cluster import KafkaCluster
from sketchstream.runtime.kafka.fetch.consumer import FetchConsumer
from sketchstream.runtime.kafka.fetch.routing import StreamRouter
from sketchstream.runtime.kafka.shards.local_store import LocalStore
from sketchstream.runtime.kafka.shards.owned_shard import OwnedShard
from sketchstream.runtime.shard import Shard

#: Each step is a method, and whether the fault comes before it or after.
STEPS = {
    "fenced": (OwnedShard, "fence", "after"),
    "partly restored": (OwnedShard, "restore", "after"),
    "rows sent": (Writer, "send", "after"),
    "input offsets committed": (FetchConsumer, "store_offsets", "after"),
    "flushed": (Shard, "take_checkpoint", "after"),
    "changelog written": (Writer, "publish", "before"),
    "transaction written": (AIOKafkaProducer, "commit_transaction", "before"),
    "transaction committed": (AIOKafkaProducer, "commit_transaction", "after"),
    "local store written": (OwnedShard, "_write_part", "after"),
    "rows deleted": (Admin, "delete_before", "after"),
}


def _plant(owner, name, when, fault):
    original = getattr(owner, name)
    before, after = (fault, bool) if when == "before" else (bool, fault)

    @functools.wraps(original)
    def plain(*args, **kwargs):
        before()
        result = original(*args, **kwargs)
        after()
        return result

    @functools.wraps(original)
    async def awaited(*args, **kwargs):
        before()
        result = await original(*args, **kwargs)
        after()
        return result

    setattr(owner, name, awaited if asyncio.iscoroutinefunction(original) else plain)


def _on_call(number, fault):
    calls = itertools.count(1)
    return lambda: next(calls) == number and fault()


def _bug():
    raise ZeroDivisionError("a planted bug")


def signal_at(step, number, call, *, pid=None):
    """Signal this process, or another, on reaching a step for the `call`th time."""
    _plant(*STEPS[step], _on_call(call, lambda: os.kill(pid or os.getpid(), number)))


def pause_broker_across_a_commit(pid, call):
    signal_at("transaction written", signal.SIGSTOP, call, pid=pid)


def die_while_publishing_ranks():
    """Once part of a generation has reached the shards."""
    send = KafkaCluster.send

    async def send_some(cluster, keyed_batches):
        await send(cluster, keyed_batches[:1])
        os.kill(os.getpid(), signal.SIGKILL)

    KafkaCluster.send = send_some


def break_a_stage(call):
    """It raises with its change already made, which a commit would then count twice."""
    _plant(CountsStage, "apply", "after", _on_call(call, _bug))


def fill_the_disk(call):
    """From the `call`th write of a local store on, no file may grow past the log's size."""

    def fill():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        limit = os.fstat(2).st_size + 4096
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    _plant(LocalStore, "write", "before", _on_call(call, fill))


def stall_writes(seed, share):
    """As RocksDB does while its disk is behind."""
    write, chance = LocalStore.write, random.Random(seed)

    def stalling(store, changes, end, *, wait):
        return (wait or chance.random() >= share) and write(store, changes, end, wait=wait)

    LocalStore.write = stalling


def drop_fetches(seed, share):
    """As Faust does around a rebalance, but all the time."""
    getmany, chance = FetchConsumer.getmany, random.Random(seed)

    async def leaky(consumer, timeout):  # noqa: ASYNC109
        async for partition, message in getmany(consumer, timeout):
            if partition.topic.endswith("changelog") or chance.random() >= share:
                yield partition, message

    FetchConsumer.getmany = leaky


def never_acknowledge_rows():
    send = Writer.send

    async def only_heartbeats(writer, topic, values):
        if any(len(value) > 200 for _, value in values):
            await asyncio.Future()
        return await send(writer, topic, values)

    Writer.send = only_heartbeats


def break_the_intake():
    _plant(StreamRouter, "route", "after", _bug)


def checkpoint_only_when_forced():
    Shard.checkpoint_due = lambda *_: False


def leave_no_room_between_checkpoints():
    shard.MAX_BUFFERED_BYTES = 0


def jam_the_shards():
    async def never(*_):
        await asyncio.Future()

    OwnedShard.apply = never
