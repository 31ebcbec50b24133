"""A worker's life: its folder, its start, and an orderly end."""

import asyncio
import contextlib
import fcntl
import gc
import logging
import socket
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

from sketchstream.config import Config
from sketchstream.errors import SketchstreamError, UsageError
from sketchstream.runtime.kafka import internals
from sketchstream.runtime.kafka.client.connection import wait_for_broker
from sketchstream.runtime.kafka.client.topics import Admin, Topics
from sketchstream.runtime.kafka.cluster import KafkaCluster
from sketchstream.runtime.kafka.fetch.routing import StreamRouter
from sketchstream.runtime.kafka.leader import LeaderJobs
from sketchstream.runtime.kafka.peers import Peers
from sketchstream.runtime.kafka.periodic_tasks import PeriodicTasks
from sketchstream.runtime.kafka.rebalance import Membership
from sketchstream.runtime.kafka.scheduling import Scheduler
from sketchstream.runtime.kafka.shards.owned_shard import WorkerContext
from sketchstream.runtime.kafka.shared_settings import agree
from sketchstream.runtime.warming import warm_kernels

log = logging.getLogger(__name__)

#: With what follows it, an exit takes under ten seconds.
_LAST_CHECKPOINT_S = 5.5


@contextlib.contextmanager
def worker_folder(state: str | None) -> Iterator[Path]:
    """The state folder, locked for this process; without one, a temporary folder."""
    with contextlib.ExitStack() as stack:
        if state is None:
            temporary = TemporaryDirectory(prefix="sketchstream-", ignore_cleanup_errors=True)
            state = stack.enter_context(temporary)
        folder = Path(state).absolute()
        try:
            (folder / "scratch").mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context((folder / "worker.lock").open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SketchstreamError(
                f"the state folder {folder} is in use by another process; give each its own --state"
            ) from None
        except OSError as error:
            message = f"cannot open the state folder {folder}: {error.strerror}"
            raise SketchstreamError(message) from None
        yield folder


def advertised_url(config: Config, own_url: str) -> str:
    if config.kafka.advertised_url:
        return config.kafka.advertised_url.rstrip("/")
    if config.web.host not in ("0.0.0.0", "::"):
        return own_url
    try:
        return f"http://{socket.gethostbyname(socket.gethostname())}:{urlsplit(own_url).port}"
    except OSError:
        raise UsageError("this host's name has no address; set kafka.advertised_url") from None


async def work(cluster: KafkaCluster, folder: Path, url: str) -> None:
    """Run until cancelled, then checkpoint. On a failure it raises, and commits nothing more.

    Faust's threads and tasks are left behind, because stopping them waits for the broker without
    a limit: the process must end after this.
    """
    config, topics = cluster.config, Topics(cluster.config, cluster.topology.results)
    cluster.own_status.worker = url
    routers = [StreamRouter(config, cluster.topology, stream) for stream in config.streams]
    internals.never_create_topics_by_asking()
    await wait_for_broker(config)
    async with Admin(config) as admin:
        secret, context = await _prepare(cluster, admin, topics)
        cluster.starting = "this worker is loading its inner loops; its first start compiles them"
        await asyncio.to_thread(warm_kernels)
        # What is loaded by now lives for ever, and a full collection would stall the loop over it.
        gc.freeze()
        member = Membership(context, admin, routers, cluster.tally, folder, url)
        cluster.member, cluster.peers = member, Peers(secret)
        leaders = [LeaderJobs(start(cluster), member) for start in cluster.topology.leader_jobs]
        member.start()
        PeriodicTasks(member).start()
        jobs = [member.spawn(leader.watch()) for leader in leaders]
        jobs += [member.spawn(start(cluster).run()) for start in cluster.topology.worker_jobs]
        try:
            await asyncio.shield(member.failure)
        finally:
            for job in jobs:
                job.cancel()
            closing = [asyncio.create_task(leader.close()) for leader in leaders]
            await member.leave(_LAST_CHECKPOINT_S)
            await asyncio.wait([*closing, asyncio.create_task(cluster.peers.close())], timeout=0.5)


async def _prepare(
    cluster: KafkaCluster, admin: Admin, topics: Topics
) -> tuple[str, WorkerContext]:
    config = cluster.config
    await admin.ensure([topics.settings])
    secret = await agree(config, cluster.topology, topics.settings.name)
    internal = [topics.rows, topics.changelog, topics.leader]
    for name in sorted({topic for stream in config.streams.values() for topic in stream.topic}):
        if not await admin.describe([name]):
            log.warning("The configured topic %s does not exist, and is being created", name)
    found = await admin.ensure([*internal, *topics.inputs.values(), *topics.results.values()])
    for topic in internal:
        if found[topic.name].partitions != topic.partitions:
            raise UsageError(
                f"the topic {topic.name} has {found[topic.name].partitions} partitions, and the "
                f"state needs exactly {topic.partitions}. Start afresh with a new --app"
            )
    rows_id, changelog_id = found[topics.rows.name].id, found[topics.changelog.name].id
    return secret, WorkerContext(
        config, cluster.topology, topics, rows_id, changelog_id, Scheduler(), cluster.own_status
    )
