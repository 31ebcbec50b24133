"""One text file, from a position to its end."""

import functools
import time
from collections import Counter
from collections.abc import Iterator

from sketchstream.inputs.cells import too_long
from sketchstream.inputs.files.chunk import Chunk, UnusableFileError
from sketchstream.inputs.files.cutting import count_lines, last_boundary
from sketchstream.inputs.files.positions import TAIL_BYTES
from sketchstream.inputs.files.source import BLOCK_BYTES, REQUEST, FileSource
from sketchstream.inputs.files.text_formats import TextFormat, file_record
from sketchstream.inputs.layout import JSON, Layout, LayoutError
from sketchstream.inputs.row_filter import number_repeats, rejection
from sketchstream.inputs.sniffing import SNIFFED_LINES, TextSection, sections
from sketchstream.inputs.unicode import invalid_at, transcoded, without_marks


class TextFile:
    """A reader of one text file.

    After each chunk, `offset`, `tail`, `line` and `layout` say where reading could resume.
    """

    def __init__(self, source: FileSource, form: TextFormat, encoding: str | None) -> None:
        self.offset = 0
        self.line = 1
        self.tail = b""
        self.layout: Layout | None = None
        #: The layout to assume if the first lines show none.
        self.fallback: Layout | None = None
        self._source = source
        self._form = form
        self._encoding = encoding
        self._header_bytes = 0
        self._warnings: list[str] = []
        self._given_warnings: set[str] = set()
        self._is_named = source.name != REQUEST and source.converted_from is None
        self._warned_of_encoding = False
        self._sources: Counter[str] = Counter()

    def chunks(self, growing: bool) -> Iterator[Chunk]:
        """If the file is growing, a last line without a line break is left for later."""
        held = b""
        while block := self._source.block():
            held += block
            if held.startswith(b"\0"):
                # A log that is truncated under its writer starts with a hole.
                text = held.lstrip(b"\0")
                self._pass(held[: len(held) - len(text)])
                held = text
            if self.layout is None and not self._sniff(held, ended=False):
                continue
            if cut := last_boundary(held, self.layout or JSON):
                yield from map(self._take, self._form.portions(held[:cut]))
                held = held[cut:]
            while len(held) > self._form.limits.record_size:
                chunk, held = self._overlong(held)
                yield chunk
        if growing and self.layout is None and count_lines(held) > held.count(b"\n#") + 1:
            # Two lines that are no comments are enough to say why they cannot be read.
            self._sniff(held[: held.rfind(b"\n") + 1], ended=True)
        if held.strip() and (self.layout or growing or self._sniff(held, ended=True)):
            yield from self._last_line(held, growing)

    def _last_line(self, held: bytes, growing: bool) -> Iterator[Chunk]:
        if self.layout and (cut := last_boundary(held, self.layout)):
            yield self._take(held[:cut])
            held = held[cut:]
        if growing or not held.strip():
            return
        if self._source.damage:
            yield self._rejected(held, "cut short where the compressed data ends")
            return
        before = self.offset, self.tail, self.line, self.layout
        chunk = self._take(held)
        # Its writer may yet complete it, so a later run must see it whole.
        if not len(chunk.decoded.batch.times_ms) and not held.endswith(b"\n"):
            self.offset, self.tail, self.line, self.layout = before
        yield chunk

    def _sniff(self, held: bytes, ended: bool) -> bool:
        """False while too little has come to tell."""
        plenty = ended or len(held) >= BLOCK_BYTES
        whole = held[: held.rfind(b"\n") + 1]
        if ended or (plenty and not whole) or held.lstrip()[:1] in (b"{", b"["):
            whole = held
        try:
            layout, start = self._form.sniff(text := self._utf8(whole, warn=False))
        except LayoutError as error:
            if self.fallback and whole.strip() and not whole.startswith(b"#"):
                self.layout = self.fallback
                return True
            if plenty or count_lines(whole) > SNIFFED_LINES:
                raise UnusableFileError(f"{self._source.name}: {error}") from None
            return False
        if not (plenty or text[start:].strip()):
            return False
        if layout.syntax == "json" and self._form.settings.delimiter and self._is_named:
            raise UnusableFileError(f"{self._source.name} is JSON, which has no --delimiter")
        self.layout = layout
        self._header_bytes = start
        return True

    def _utf8(self, raw: bytes, warn: bool) -> bytes:
        if raw.isascii():
            return raw
        if self._encoding:
            return without_marks(transcoded(raw, self._encoding))
        if (at := invalid_at(raw)) is None:
            return without_marks(raw)
        if warn and not self._warned_of_encoding:
            self._warned_of_encoding = True
            self._warnings.append(
                f"{self._source.name}:{self.line + count_lines(raw[:at])} is not UTF-8, and is "
                "read as windows-1252: if that is the wrong code page, name it with --encoding"
            )
        return without_marks(transcoded(raw, None))

    def _take(self, raw: bytes) -> Chunk:
        text = self._utf8(raw, warn=True)
        start = min(self._header_bytes, len(text))
        self._header_bytes -= start
        found = sections(text, self.layout or JSON, start)
        chunk = self._decode(text, found)
        titles = [line for line in text[:start].splitlines() if line.strip(b' \t,;|"')][:-1]
        if titles and found[0].layout.header:
            chunk.decoded.skipped["line above the header"] += len(titles)
        self.layout = found[-1].layout
        self._pass(raw)
        return chunk

    def _decode(self, text: bytes, found: list[TextSection]) -> Chunk:
        records = file_record(self._source.name, text, self.line, time.time_ns() // 10**6)
        decoded = self._form.decode(records, found)
        if converted_from := self._source.converted_from:
            decoded.choices = [each.inside(converted_from) for each in decoded.choices]
        # Only the line that the last chunk ended in can have rejections in this one too.
        line = records.locate(0, 0)
        self._sources = Counter({line: self._sources[line]})
        number_repeats(decoded.rejections, self._sources)
        values = functools.partial(self._form.record_values, text, found, decoded)
        for warning in (each for choice in decoded.choices for each in choice.warnings):
            if warning not in self._given_warnings:
                self._given_warnings.add(warning)
                self._warnings.append(f"{self._source.name}: {warning}")
        warnings = self._warnings
        self._warnings = []
        return Chunk(decoded, values, warnings=warnings)

    def _pass(self, raw: bytes) -> None:
        self.offset += len(raw)
        self.line += count_lines(raw)
        self.tail = (self.tail + raw[-TAIL_BYTES:])[-TAIL_BYTES:]

    def _rejected(self, raw: bytes, reason: str) -> Chunk:
        chunk = self._decode(b"", [TextSection(self.layout or JSON, 0, 0)])
        source = f"{self._source.name}:{self.line}"
        chunk.decoded.rejections.append(rejection(source, self._form.stream, reason, raw))
        return chunk

    def _overlong(self, held: bytes) -> tuple[Chunk, bytes]:
        """Get past what has no boundary within the limit, a block at a time."""
        if cut := held.rfind(b"\n") + 1:
            return self._take(held[:cut]), held[cut:]
        chunk = self._rejected(held, too_long(self._form.limits))
        while held and not (cut := held.find(b"\n") + 1):
            self._pass(held)
            held = self._source.block()
        self._pass(held[:cut])
        return chunk, held[cut:]
