"""The report of `inspect`."""

import asyncio
import contextlib
import json
import logging
import re
from collections.abc import Iterator
from datetime import UTC, datetime

from sketchstream.cli.summary import printable
from sketchstream.config import Config
from sketchstream.errors import SketchstreamError
from sketchstream.inputs.batches import (
    Batch,
    Decoded,
    EventBatch,
    FlowBatch,
    InputChoice,
    PageBatch,
    Records,
)
from sketchstream.inputs.decoding import decoder_for
from sketchstream.inputs.files import FileReader, total_bytes
from sketchstream.inputs.names import ADDRESS_NAMES, FLOW_TUPLE, TIME
from sketchstream.inputs.presets import Presets
from sketchstream.inputs.warnings import is_among
from sketchstream.streams import wall_clock
from sketchstream.streams.status import RecordCounts

_SAMPLE_EVENTS = 256
_SHOWN_EVENTS = 5
_SHOWN_REJECTIONS = 3
_REGISTRY_PATIENCE_S = 15
_READING_SETTINGS = ("format", "columns", "delimiter", "encoding", "time_format", "time_zone")


def inspect_file(config: Config, stream: str, path: str) -> None:
    """Raises `SketchstreamError`, after the report, if there is no usable record."""
    total_bytes([path])
    parts: list[Decoded] = []
    warnings: list[str] = []
    try:
        with contextlib.closing(FileReader(config, stream).read(path)) as chunks:
            for chunk in chunks:
                parts.append(chunk.decoded)
                warnings += chunk.warnings
                if sum(len(part.batch.times_ms) for part in parts) >= _SAMPLE_EVENTS:
                    break
    finally:
        if parts:
            _report(config, stream, parts, warnings)


def inspect_topic(config: Config, stream: str) -> None:
    from sketchstream.runtime.kafka.client.connection import quiet_libraries
    from sketchstream.runtime.kafka.sampling import latest_values

    quiet_libraries(config)
    # The report says all that the decoder would log.
    logging.getLogger("sketchstream.inputs").setLevel(logging.ERROR)
    topic = config.topic_of(stream)
    values = asyncio.run(latest_values(config, topic, _SAMPLE_EVENTS))
    if not values:
        raise SketchstreamError(f"{topic} has no records")
    decode = decoder_for(config, stream, _REGISTRY_PATIENCE_S)
    decoded = decode(Records.of(f"{topic} (sample)", values, wall_clock.now_ms()))
    _report(config, stream, [decoded], [w for choice in decoded.choices for w in choice.warnings])
    if not len(decoded.batch.times_ms):
        needs = f": they need {decoded.needs}" if decoded.needs else ""
        raise SketchstreamError(f"none of the latest records of {topic} is usable{needs}")


def _report(config: Config, stream: str, parts: list[Decoded], warnings: list[str]) -> None:
    counts = RecordCounts([stream])
    for part in parts:
        counts.add(stream, part)
    status = counts.streams[stream]
    lines = [line for choice in status.choices for line in _account(config, stream, choice)]
    lines.append(f"In the sample: {status.events:,} events, {status.rejected:,} rejected")
    for batch in [part.batch for part in parts if len(part.batch.times_ms)][:1]:
        lines += [f"  {event}" for event in _events(config, stream, batch)]
    for each in list(counts.recent_rejections)[:_SHOWN_REJECTIONS]:
        lines.append(f"Rejected: {each.source}: {each.reason}")
    lines += [f"Skipped: {count:,} ({reason})" for reason, count in status.skipped.items()]
    lines += [f"Warning: {warning}" for warning in warnings]
    if status.events and status.choices:
        lines += ["", "# To pin this, put it in a file for --config:"]
        lines += _pinned(config, stream, status.choices)
    print("\n".join(map(printable, lines)), flush=True)


def _account(config: Config, stream: str, choice: InputChoice) -> Iterator[str]:
    producer = Presets(config, stream).producers.get(choice.producer or "")
    yield f"Wrappers: {' > '.join(choice.wrappers) or 'none'}"
    yield f"Format:   {choice.format}"
    if producer:
        yield f"Producer: {choice.producer}" + (f" ({producer.title})" if producer.title else "")
    else:
        yield "Producer: none known, so fields go by their usual names"
    yield from (f"  {role:<14}{', '.join(names)}" for role, names in choice.fields.items())
    yield ""


def _events(config: Config, stream: str, batch: Batch) -> Iterator[str]:
    metrics = config.metrics_of(stream).values()
    fields = dict.fromkeys(name for each in metrics for name in each.fields)
    for row, time_ms in enumerate(batch.times_ms[:_SHOWN_EVENTS].tolist()):
        values: dict[str, object] = {}
        if isinstance(batch, PageBatch):
            page = batch.pages[row]
            body = page.html or page.text or page.markdown or ""
            values = {"url": page.url, "status": page.status, "body": body[:60]}
        elif isinstance(batch, EventBatch):
            names = FLOW_TUPLE if isinstance(batch, FlowBatch) else fields
            values = {name: batch.column(name).value(row).decode()[:100] for name in names}
        if isinstance(batch, FlowBatch):
            values["answered"] = (False, True, None)[batch.answered[row]]
        moment = datetime.fromtimestamp(time_ms / 1000, UTC).isoformat(timespec="milliseconds")
        yield json.dumps({"ts": moment.replace("+00:00", "Z"), **values}, ensure_ascii=False)


def _pinned(config: Config, stream: str, choices: list[InputChoice]) -> Iterator[str]:
    """TOML that reads the same records in the same way, and no others in some other way."""
    settings = config.streams[stream]
    producers = {choice.producer for choice in choices}
    table = {name: getattr(settings, name) for name in ("topic", *_READING_SETTINGS)}
    fields = dict(settings.fields)
    if len(producers) == 1:
        table["producer"] = choices[0].producer
    # A preset says more than its fields' names do, so those are pinned only for a guess.
    if producers == {None} and len(choices) == 1:
        guessed = {role: ",".join(names) for role, names in choices[0].fields.items()}
        # Named, a request's path would keep its query, and a flow's time a wrong clock.
        if is_among(guessed.get("viewer", ""), ADDRESS_NAMES):
            guessed.pop("item", None)
        if "received" in guessed:
            guessed.pop(TIME, None)
        fields = guessed | fields
    yield f"[streams.{_key(stream)}]"
    yield from (f"{name} = {_value(value)}" for name, value in table.items() if value)
    yield from (f"fields.{_key(role)} = {_value(name)}" for role, name in fields.items())


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
