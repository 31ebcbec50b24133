"""Kafka as a platform team runs it: three brokers with Kafka's own limit on records, ACLs, a
create-topic policy, and SASL sessions that expire. Only the tests' own clients are super users."""

import argparse
import asyncio
import contextlib
import shlex
import subprocess
from pathlib import Path

from confluent_kafka import admin

from sketchstream.runtime.kafka.client.provisioning import provisioning_script
from sketchstream.runtime.kafka.dev_broker.java import find_jars
from sketchstream.runtime.kafka.dev_broker.local_broker import HOST, LocalBroker, free_port
from sketchstream.topology import TOPOLOGY
from tests.support.kafka_broker import QUICK
from tests.support.kafka_workers import Application
from tests.support.requirements import program, require_kafka

LOGIN = {"sasl_mechanism": "PLAIN", "username": "worker", "password": "a-password"}
_MODULES = "org.apache.kafka.common.security"
_SETTINGS = {
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:ANONYMOUS",
    "create.topic.policy.class.name": "StrictPolicy",
    "auto.create.topics.enable": "false",
    "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
    "connections.max.reauth.ms": "15000",
    "listener.name.sasl_plaintext.plain.sasl.jaas.config": (
        f'{_MODULES}.plain.PlainLoginModule required user_worker="{LOGIN["password"]}";'
    ),
    "listener.name.sasl_plaintext.oauthbearer.sasl.jaas.config": (
        f'{_MODULES}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="b";'
    ),
    "offsets.topic.replication.factor": "3",
    "transaction.state.log.replication.factor": "3",
    "transaction.state.log.min.isr": "2",
    "replica.lag.time.max.ms": "5000",
    "num.io.threads": "3",
    "num.network.threads": "1",
}


class HostedKafka:
    def __init__(self, folder):
        controllers, sasl_ports = ([free_port() for _ in range(3)] for _ in range(2))
        voters = ",".join(f"{node}@{HOST}:{port}" for node, port in enumerate(controllers, 1))
        self.brokers = []
        for node, (controller, sasl) in enumerate(zip(controllers, sasl_ports, strict=True), 1):
            own = {"node.id": str(node), "controller.quorum.voters": voters}
            broker = LocalBroker(
                folder / str(node),
                properties=QUICK | _SETTINGS | own,
                listeners={"SASL_PLAINTEXT": sasl},
                plugins=folder,
            )
            broker.controller_port, broker.cluster_id = controller, "hosted-kafka-for-testA"
            self.brokers.append(broker)
        self.address = ",".join(broker.address for broker in self.brokers)
        self.sasl_address = ",".join(f"{HOST}:{port}" for port in sasl_ports)

    async def application(self, name, folder, settings=None, *, may_create=True, withheld=()):
        """Its workers have the ACLs that `sketchstream topics` prints, less the `withheld`."""
        app = Application(self.address, name, folder, settings)
        app.for_workers = {"broker": self.sasl_address, "kafka": LOGIN}
        script = provisioning_script(app.config, TOPOLOGY.results, "User:worker")
        if may_create:
            script += f"\nkafka-acls.sh --allow-principal User:worker --topic {name}"
            script += " --operation Create --resource-pattern-type prefixed"
        await asyncio.to_thread(self._run, script, not may_create, withheld)
        return app

    def _run(self, script, create_topics, withheld):
        """As Kafka's own tools would, which do not come with its server's jars."""
        parser = argparse.ArgumentParser(allow_abbrev=False)
        for flag in ("topic", "group", "transactional-id", "allow-principal"):
            parser.add_argument(f"--{flag}")
        for flag in ("partitions", "replication-factor"):
            parser.add_argument(f"--{flag}", type=int)
        for flag in ("config", "operation"):
            parser.add_argument(f"--{flag}", action="append", default=[])
        parser.add_argument("--resource-pattern-type", default="literal")
        topics, acls = [], []
        for words in filter(
            None, (shlex.split(line, comments=True) for line in script.splitlines())
        ):
            given, _ = parser.parse_known_args(words[1:])
            if words[0] == "kafka-acls.sh":
                acls += [_acl(given, each) for each in given.operation if each not in withheld]
            elif create_topics:
                settings = dict(each.split("=") for each in given.config)
                size = given.partitions, given.replication_factor
                topics.append(admin.NewTopic(given.topic, *size, config=settings))
        client = admin.AdminClient({"bootstrap.servers": self.address, "log_level": 0})
        answers = client.create_acls(acls) | (client.create_topics(topics) if topics else {})
        for answer in answers.values():
            answer.result()


def _acl(given, operation):
    kind = next(each for each in ("topic", "group", "transactional_id") if getattr(given, each))
    return admin.AclBinding(
        *(kind.upper(), getattr(given, kind), given.resource_pattern_type.upper()),
        *(given.allow_principal, "*", operation.replace("Configs", "_configs").upper(), "ALLOW"),
    )


@contextlib.asynccontextmanager
async def hosted_kafka(folder):
    require_kafka()
    source = Path(__file__).with_name("StrictPolicy.java")
    compiling = [program("javac"), "-cp", find_jars() / "*", "-d", folder, source]
    await asyncio.to_thread(subprocess.run, compiling, check=True, capture_output=True)
    cluster = HostedKafka(folder)
    try:
        await asyncio.gather(*(broker.start() for broker in cluster.brokers))
        yield cluster
    finally:
        for broker in cluster.brokers:
            if broker.process:
                broker.process.kill()
                await broker.wait()
