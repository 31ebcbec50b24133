"""What a platform team must create for an application, as a shell script. It asks no broker."""

import shlex
from collections.abc import Iterable
from typing import NamedTuple

from sketchstream.config import Config
from sketchstream.runtime.kafka.client.topics import USUAL_COPIES, Topic, Topics, with_replication
from sketchstream.streams.topology import ResultTopic


class Acl(NamedTuple):
    """Operations that are allowed on one resource, or on all whose names begin so."""

    resource: str
    name: str
    operations: tuple[str, ...]
    prefixed: bool = False


def acls_of(config: Config, topics: Topics) -> list[Acl]:
    """All that a worker needs once its topics exist. Read and Write each imply Describe."""
    state = ("Read", "Write", "DescribeConfigs")
    return [
        Acl("group", config.app, ("Read",)),
        Acl("transactional-id", f"{config.app}.shard-", ("Write",), prefixed=True),
        Acl("topic", topics.settings.name, state),
        Acl("topic", topics.changelog.name, state),
        Acl("topic", topics.rows.name, (*state, "Delete")),
        Acl("topic", topics.leader.name, ("Read",)),
        *(Acl("topic", topic.name, ("Write",)) for topic in topics.results.values()),
        *(Acl("topic", name, ("Read", "Write")) for name in topics.inputs),
    ]


def provisioning_script(
    config: Config, results: Iterable[ResultTopic], principal: str | None
) -> str:
    topics = Topics(config, results)
    copies = config.kafka.replication or USUAL_COPIES
    principal = principal or f"User:{config.kafka.username or config.app}"
    broker = ["--bootstrap-server", config.broker or "127.0.0.1:9092"]
    lines = ["# Arguments to this script go to every command, as --command-config FILE does."]
    for topic in (*topics.own, *topics.inputs.values()):
        if topic.essential:
            lines.append(
                f"# Essential: {', '.join(topic.essential)}, and the number of partitions."
            )
        lines.append(_command("kafka-topics.sh", *broker, *_creation(topic, copies)))
    lines.append("# Write on an input topic is needed only for `send` and POST /api/events.")
    for acl in acls_of(config, topics):
        grant = ["--add", "--allow-principal", principal, f"--{acl.resource}", acl.name]
        grant += [word for each in acl.operations for word in ("--operation", each)]
        grant += ["--resource-pattern-type", "prefixed"] if acl.prefixed else []
        lines.append(_command("kafka-acls.sh", *broker, *grant))
    return "\n".join(lines)


def _creation(topic: Topic, copies: int) -> list[str]:
    words = ["--create", "--if-not-exists", "--topic", topic.name]
    words += ["--partitions", str(topic.partitions), "--replication-factor", str(copies)]
    for name, value in with_replication(topic, copies).items():
        words += ["--config", f"{name}={value}"]
    return words


def _command(*words: str) -> str:
    return f'{shlex.join(words)} "$@"'
