"""Files that are not lines of events, read as JSON lines."""

import logging
import time
from collections.abc import Iterator

from sketchstream.config import Config
from sketchstream.errors import NotReadableYetError, UnavailableError
from sketchstream.inputs.binary import containers
from sketchstream.inputs.binary.codec import FormatError
from sketchstream.inputs.binary.goflow import goflow_lines
from sketchstream.inputs.binary.records import GOFLOW, BinaryRecords
from sketchstream.inputs.cells import too_long
from sketchstream.inputs.files.chunk import UnusableFileError
from sketchstream.inputs.files.source import REQUEST, Blocks, FileSource, whole_reads
from sketchstream.inputs.lines import JSON_LINE
from sketchstream.inputs.pages.charsets import marked_encoding
from sketchstream.inputs.unsupported import has_controls
from sketchstream_core.text_column import TextColumn

log = logging.getLogger(__name__)

_SNIFFED_BYTES = 2**16
_RETRY_S = 1.0
_PATIENCE_S = 15.0


class FileConverter:
    """Turns one stream's binary files into JSON lines."""

    def __init__(self, config: Config, stream: str) -> None:
        self._settings = config.streams[stream]
        self._limits = config.limits
        self._has_schema = bool(self._settings.schema)
        self._records = BinaryRecords(config, stream, _PATIENCE_S)

    def convert(self, source: FileSource) -> None:
        """Leaves alone a source that is in none of these formats."""
        head = source.head()[:_SNIFFED_BYTES]
        if name := containers.container_of(head):
            if name not in containers.ARCHIVES:
                self._convert_rows(source, name)
        elif not has_controls(head) or marked_encoding(head):
            return
        elif self._is_goflow(head):
            source.convert(GOFLOW, _goflow_lines)
        elif head.lstrip(b"\0")[:1] and (head[:2] == b"\0\0" or self._has_schema):
            self._convert_record(source, head)
        if source.converted_from and self._settings.format not in (None, "json", "goflow"):
            raise UnusableFileError(
                f"{source.name} is {source.converted_from}, "
                f"and --format says {self._settings.format}"
            )

    def _is_goflow(self, head: bytes) -> bool:
        if self._settings.kind != "flows" or self._has_schema:
            return False
        return bool(goflow_lines(TextColumn.of([head]))[1][0])

    def _convert_rows(self, source: FileSource, name: str) -> None:
        open_seekable = source.random_access()

        def lines_of(stream: Blocks) -> Iterator[bytes]:
            seeks = name == containers.PARQUET
            with open_seekable(stream, self._limits) if seeks else whole_reads(stream) as file:
                yield from containers.rows_as_lines(name, file, self._limits)

        source.convert(name, lines_of)

    def _convert_record(self, source: FileSource, head: bytes) -> None:
        """A file that holds what a Kafka record would. A log with a hole starts with zeros too."""
        if head.startswith(bytes(6)) or JSON_LINE.match(head):
            return
        data = source.head(self._limits.record_size + 1)
        if len(data) > self._limits.record_size:
            raise UnusableFileError(f"{source.name}, as one record, is {too_long(self._limits)}")
        warned = False
        while True:
            try:
                done = self._records.convert(TextColumn.of([data]))
                break
            except NotReadableYetError as error:
                # A request is answered, and its sender tries again.
                if source.name == REQUEST:
                    raise UnavailableError(str(error)) from None
                if not warned:
                    log.warning("%s waits: %s", source.name, error)
                warned = True
                time.sleep(_RETRY_S)
        if done and done.reasons:
            raise UnusableFileError(f"{source.name}: {done.reasons[0]}")
        if done and done.converted:
            name, _, texts = done.converted[0]
            source.convert(name, lambda _stream: iter(texts.values()))


def _goflow_lines(stream: Blocks) -> Iterator[bytes]:
    held = b""
    while block := stream.block():
        held = (held + block).lstrip(b"\n")
        texts, taken = goflow_lines(TextColumn.of([held]))
        yield texts.value(0)
        held = held[taken[0] :]
        if len(held) > _SNIFFED_BYTES:
            break
    if held:
        raise FormatError("a goflow2 message is cut or damaged")
