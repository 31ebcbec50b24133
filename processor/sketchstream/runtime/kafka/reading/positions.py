"""Where reading begins in each input partition."""

from collections.abc import Awaitable, Callable, Mapping, Sequence

from aiokafka.structs import OffsetAndMetadata
from faust.types import TP

from sketchstream.runtime.kafka.client.admin import EARLIEST, LATEST
from sketchstream.runtime.kafka.context import WorkerContext
from sketchstream.runtime.kafka.group.shared_settings import TopicStart
from sketchstream.runtime.kafka.reading.steps import InputPartition, topic_id_in
from sketchstream.runtime.manifest import PartStart
from sketchstream.runtime.shard import InputPositions
from sketchstream.streams.contract import NEVER

#: Every shard's positions, once it has applied all the rows that were written before the call.
AskShards = Callable[[], Awaitable[list[InputPositions]]]
#: Ends the name under which a part catches up, which is otherwise like a stream's.
CATCH_UP_MARK = "#"


async def resume(
    context: WorkerContext,
    topic: str,
    indices: Sequence[int],
    committed: Mapping[TP, OffsetAndMetadata],
    ask_shards: AskShards,
) -> dict[int, InputPartition]:
    """From the group's offsets; else from the shards', which never expire; else from `start`."""
    info = (await context.admin.describe([topic])).get(topic)
    if info is None:
        return {}
    found = {}
    for index in indices:
        offset, lineage = committed.get(TP(topic, index), (None, None))
        # An offset that somebody set with Kafka's own tools has no metadata.
        if offset is not None and topic_id_in(lineage or info.id) == info.id:
            found[index] = InputPartition(topic, index, lineage or info.id, offset)
    if unknown := [index for index in indices if index not in found]:
        positions = await ask_shards()
        streams = context.config.streams_by_topic()[topic]
        for index in unknown:
            if source := _as_shards_know_it(topic, index, info.id, streams, positions):
                found[index] = source
    if unknown := [index for index in indices if index not in found]:
        earliest = await context.admin.offsets_at(topic, unknown, EARLIEST)
        chosen = await _chosen_start(context, topic, info.id, info.partitions)
        for index in unknown:
            found[index] = InputPartition(topic, index, info.id, chosen.get(index, earliest[index]))
    for source in found.values():
        for name, start in context.settings.agreed.part_starts.items():
            offset = start.offsets.get(source.identity, 0)
            if name in context.settings.enabled and offset > source.durable:
                source.part_starts[name] = offset
    return found


def start_after(positions: Sequence[InputPositions]) -> PartStart:
    """The first point that no shard has passed, so that all of them count the same records."""
    start = PartStart({}, {})
    for shard in positions:
        for origin, offset in shard.offsets.items():
            reader, _, identity = origin.partition("/")
            if not reader.endswith(CATCH_UP_MARK):
                start.offsets[identity] = max(offset, start.offsets.get(identity, 0))
        for stream, time_ms in shard.stream_times_ms.items():
            if time_ms > start.complete_from_ms.get(stream, NEVER):
                start.complete_from_ms[stream] = time_ms
    return start


def _as_shards_know_it(
    topic: str,
    index: int,
    topic_id: str,
    streams: Sequence[str],
    positions: Sequence[InputPositions],
) -> InputPartition | None:
    """At the point that all of them have passed."""
    prefixes = tuple(f"{stream}/{index}@" for stream in streams)
    origins = {
        origin
        for shard in positions
        for origin in shard.offsets
        if origin.startswith(prefixes) and topic_id_in(origin.partition("@")[2]) == topic_id
    }
    if not origins:
        return None
    lineage = max(origin.partition("@")[2] for origin in origins)
    latest = [origin for origin in origins if origin.endswith(lineage)]
    offsets = [shard.offsets.get(origin) for shard in positions for origin in latest]
    if None in offsets:  # The very first write reached only some shards.
        return None
    return InputPartition(topic, index, lineage, min(filter(None, offsets), default=0))


async def _chosen_start(
    context: WorkerContext, topic: str, topic_id: str, partitions: int
) -> dict[int, int]:
    """`start`, as all workers agree on it. It does not apply to a partition that comes later."""
    config = context.config
    settings = context.settings
    stream = config.streams[config.streams_by_topic()[topic][0]]
    if stream.start != "earliest" and topic not in settings.agreed.topic_starts:
        at_ms = LATEST if stream.start == "latest" else max(0, stream.start_ms(config.time_zone))
        offsets = await context.admin.offsets_at(topic, range(partitions), at_ms)
        await settings.start_topic(topic, TopicStart(topic_id, offsets))
    start = settings.agreed.topic_starts.get(topic)
    return start.offsets if start and start.topic_id == topic_id else {}
