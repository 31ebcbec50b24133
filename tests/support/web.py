"""The real server over a cluster whose status and failures a test sets."""

from contextlib import asynccontextmanager

import aiohttp

from sketchstream.config.loading import build_config
from sketchstream.errors import UnavailableError
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.status import StreamStatus, WorkerStatus
from sketchstream.topology import TOPOLOGY
from sketchstream.web.server import serve


def worker(name="a", shards=(0, 1), *, ready=True, started_ms=1000, gauges=None, **views):
    return WorkerStatus(
        worker=name,
        ready=ready,
        started_ms=started_ms,
        shards=list(shards),
        streams={"views": StreamStatus(**views)},
        gauges=gauges or {},
    )


class ScriptedCluster(Cluster):
    """Two shards that answer no query. The first of `workers` is this process."""

    shards = 2
    topology = TOPOLOGY

    def __init__(self, **web):
        self.config = build_config({"port": 0, "web": web})
        self.workers = [worker()]
        self.failure = UnavailableError("shard 1 is recovering")
        self.submitted = []

    async def query(self, query, shard, request):
        raise self.failure

    async def send(self, keyed_batches):
        raise self.failure

    async def submit(self, stream, records):
        self.submitted.extend(records)

    def complete_from_ms(self, part, stream):
        return None

    def owned(self):
        return self.workers[0].shards

    def status(self):
        return self.workers[0]

    async def statuses(self):
        return self.workers


@asynccontextmanager
async def client_of(cluster):
    async with serve(cluster) as url, aiohttp.ClientSession(url) as client:
        yield client


async def fetch(client, path, method="GET", **options):
    """The response, with its body read."""
    response = await client.request(method, path, **options)
    await response.read()
    return response


async def json_of(client, path, **options):
    response = await fetch(client, path, **options)
    assert response.status == 200, await response.text()
    return await response.json()


async def error_of(response):
    return response.status, (await response.json())["error"]
