"""The `broker` fixture: one real Apache Kafka for the whole test run."""

import asyncio
import os
import uuid
from contextlib import asynccontextmanager

import pytest
import pytest_asyncio

from sketchstream.runtime.kafka.dev_broker.java import KAFKA_VERSION, NoKafkaError
from tests.support.requirements import missing

# A test's broker lives too briefly to repay the optimizing compiler.
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1")

# Quick compaction and short sessions, so that the fault tests need not wait for them.
QUICK = {"log.cleaner.backoff.ms": "200", "group.min.session.timeout.ms": "1000"}
#: Kafka's own default, which the local broker raises.
QUICK["message.max.bytes"] = "1048588"


@asynccontextmanager
async def local_broker(folder, properties=None, **options):
    """A broker of the test's own, which it may pause or kill."""
    from sketchstream.runtime.kafka.dev_broker.local_broker import LocalBroker

    started = LocalBroker(folder, properties=QUICK | (properties or {}), **options)
    try:
        await started.start()
    except NoKafkaError as error:
        missing(str(error))
    try:
        yield started
    finally:
        await started.stop()


def docker_answers():
    import docker

    try:
        return docker.from_env(timeout=5).ping()
    except (docker.errors.DockerException, OSError):
        return False


@asynccontextmanager
async def container_broker():
    from testcontainers.core.container import DockerContainer
    from testcontainers.core.wait_strategies import LogMessageWaitStrategy

    from sketchstream.runtime.kafka.dev_broker.local_broker import HOST, SINGLE_NODE, free_port

    port = free_port()
    settings = SINGLE_NODE | QUICK
    settings["controller.quorum.voters"] = "1@localhost:9093"
    settings["listeners"] = "PLAINTEXT://:9092,BROKER://:9094,CONTROLLER://:9093"
    settings["advertised.listeners"] = f"PLAINTEXT://{HOST}:{port},BROKER://localhost:9094"
    settings["inter.broker.listener.name"] = "BROKER"
    settings["listener.security.protocol.map"] = (
        "PLAINTEXT:PLAINTEXT,BROKER:PLAINTEXT,CONTROLLER:PLAINTEXT"
    )
    container = DockerContainer(f"apache/kafka:{KAFKA_VERSION}")
    container.with_bind_ports(9092, (HOST, port))
    container.waiting_for(LogMessageWaitStrategy("Kafka Server started"))
    for name, value in settings.items():
        container.with_env("KAFKA_" + name.upper().replace(".", "_"), value)
    await asyncio.to_thread(container.start)
    try:
        yield f"{HOST}:{port}"
    finally:
        await asyncio.to_thread(container.stop)


@pytest_asyncio.fixture(scope="session", loop_scope="session")
async def broker(tmp_path_factory):
    """A broker's address: TEST_KAFKA_BROKER, else a container's, else the local broker's."""
    if address := os.environ.get("TEST_KAFKA_BROKER"):
        yield address
    elif await asyncio.to_thread(docker_answers):
        async with container_broker() as address:
            yield address
    else:
        async with local_broker(tmp_path_factory.mktemp("broker")) as started:
            yield started.address


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def hosted(tmp_path_factory):
    from tests.support.kafka_hosted import hosted_kafka

    async with hosted_kafka(tmp_path_factory.mktemp("hosted")) as cluster:
        yield cluster


@pytest.fixture
def app_name():
    """A name that no other test's topics or consumer group have."""
    return f"test-{uuid.uuid4().hex[:10]}"


@pytest.fixture
async def application(broker, app_name, tmp_path):
    """A fresh application on the shared broker, with no worker yet."""
    from tests.support.kafka_workers import Application

    async with Application(broker, app_name, tmp_path) as app:
        yield app
