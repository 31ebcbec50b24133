"""A Confluent-compatible schema registry, and local schemas, as codecs."""

import base64
import contextlib
import http.client
import ssl
import threading
import time
import urllib.error
import urllib.request
from concurrent.futures import Future
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

import msgspec

from sketchstream.config.registry import RegistryConfig
from sketchstream.config.streams import LimitsConfig, StreamConfig
from sketchstream.errors import NotReadableYetError, UsageError
from sketchstream.inputs.binary.avro import AvroSchema
from sketchstream.inputs.binary.codec import Codec, Converted, FormatError
from sketchstream_core.text_column import TextColumn

_TIMEOUT_S = 10
_RETRY_S = 1.0
#: A schema that was not found is asked for again after this long.
_FORGET_S = 600
_MOST_SCHEMAS = 10_000
_MOST_REFERENCES = 100
_ROOT_FILE = "registered-schema.proto"


class UnknownSchemaError(FormatError):
    """The registry answered that it has no such schema."""


class _Reference(msgspec.Struct, frozen=True):
    name: str
    subject: str
    version: int

    @property
    def path(self) -> str:
        return f"/subjects/{quote(self.subject, safe='')}/versions/{self.version}"


class _Registered(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


def _without_header(values: TextColumn, header: int) -> Converted:
    return Converted(TextColumn(values.data, values.starts + header, values.ends), {})


#: JSON says what its fields are called, so its schema is not needed.
JSON_SCHEMA = Codec("JSON Schema", _without_header)


class SchemaRegistry:
    """The codec for each schema's number, fetched once, in a thread of its own."""

    def __init__(self, settings: RegistryConfig, limits: LimitsConfig) -> None:
        self._limits = limits
        address = urlsplit(settings.url or "")
        self._url = address._replace(netloc=address.netloc.rpartition("@")[2]).geturl().rstrip("/")
        self._authorization = settings.token and f"Bearer {settings.token}"
        if user := settings.username or unquote(address.username or ""):
            secret = f"{user}:{settings.password or unquote(address.password or '')}"
            self._authorization = f"Basic {base64.b64encode(secret.encode()).decode()}"
        self._tls = _tls_context(settings) if address.scheme == "https" else None
        self._fetches: dict[int, tuple[Future[Codec], float]] = {}

    def codec(self, number: int, patience_s: float) -> Codec:
        """Raises `NotReadableYetError` until it answers, and `FormatError` for a bad answer."""
        fetch, started_s = self._fetches.get(number) or self._start(number)
        if fetch.done() and (error := fetch.exception()):
            kept_s = _FORGET_S if isinstance(error, FormatError) else _RETRY_S
            if time.monotonic() - started_s > kept_s:
                fetch, _ = self._start(number)
                # Until the new try ends, the last failure is still the best account.
                if not isinstance(error, FormatError) and not _ends(fetch, patience_s):
                    raise NotReadableYetError(str(error))
        if not _ends(fetch, patience_s):
            raise NotReadableYetError(
                f"the registry at {self._url} has not yet sent schema {number}"
            )
        if error := fetch.exception():
            raise error.with_traceback(None)
        return fetch.result()

    def _start(self, number: int) -> tuple[Future[Codec], float]:
        fetch: Future[Codec] = Future()

        def run() -> None:
            try:
                fetch.set_result(self._fetch(number))
            except Exception as error:
                fetch.set_exception(error)

        if len(self._fetches) >= _MOST_SCHEMAS:
            self._fetches.clear()
        self._fetches[number] = fetch, time.monotonic()
        threading.Thread(target=run, name="registry", daemon=True).start()
        return self._fetches[number]

    def _fetch(self, number: int) -> Codec:
        path = f"/schemas/ids/{number}"
        root = self._get(path)
        if root.schema_type == "JSON":
            return JSON_SCHEMA
        texts = self._with_references(root)
        if root.schema_type != "PROTOBUF":
            return AvroSchema(list(texts.values()), self._limits).codec()
        from sketchstream.inputs.binary import protobuf

        if protobuf.serialized_file(root.schema) is None:
            # Not every registry can compile its schemas.
            with contextlib.suppress(FormatError, NotReadableYetError):
                query = "?format=serialized"
                serialized = self._with_references(self._get(path + query), query)
                if all(map(protobuf.serialized_file, serialized.values())):
                    texts = serialized
        files = []
        for name, text in texts.items():
            if (file := protobuf.serialized_file(text)) is None:
                files = protobuf.compiled_texts(texts)
                break
            file.name = name
            files.append(file)
        return protobuf.ProtobufSchema(files, None, self._limits).codec()

    def _with_references(self, root: _Registered, query: str = "") -> dict[str, str]:
        """The texts by name, each after those that it refers to."""
        texts: dict[str, str] = {}
        begun: set[str] = set()
        size = 0

        def add(name: str, schema: _Registered) -> None:
            nonlocal size
            size += len(schema.schema)
            begun.add(name)
            if size > self._limits.schema_size or len(begun) > _MOST_REFERENCES:
                raise FormatError(
                    f"the schema is over limits.schema_size, or has over {_MOST_REFERENCES} "
                    "references"
                )
            for reference in schema.references or ():
                if reference.name not in begun:
                    add(reference.name, self._get(reference.path + query))
            texts[name] = schema.schema

        add(_ROOT_FILE, root)
        return texts

    def _get(self, path: str) -> _Registered:
        request = urllib.request.Request(self._url + path)
        request.add_header("Accept", "application/vnd.schemaregistry.v1+json, application/json")
        if self._authorization:
            request.add_unredirected_header("Authorization", self._authorization)
        most_bytes = 2 * self._limits.schema_size
        try:
            with urllib.request.urlopen(request, timeout=_TIMEOUT_S, context=self._tls) as answer:
                body = answer.read(most_bytes + 1)
            if len(body) > most_bytes:
                raise FormatError("the schema is over limits.schema_size")
            return msgspec.json.decode(body, type=_Registered)
        except urllib.error.HTTPError as error:
            # A proxy's 404 while the registry restarts does not have the registry's own code.
            with error, contextlib.suppress(OSError, http.client.HTTPException):
                if error.code == 404 and b"4040" in error.read(1024):
                    raise UnknownSchemaError(f"the registry at {self._url} has no {path}") from None
            advice = ": check its username, password or token" if error.code in (401, 403) else ""
            problem = f"answers {error.code}{advice}"
        except (OSError, http.client.HTTPException) as error:
            problem = f"cannot be reached: {getattr(error, 'reason', error)}"
        except msgspec.DecodeError:
            problem = "answers with something that is not a schema"
        raise NotReadableYetError(f"the registry at {self._url} (registry.url) {problem}")


def _ends(fetch: Future[Codec], patience_s: float) -> bool:
    with contextlib.suppress(TimeoutError):
        fetch.exception(patience_s)
    return fetch.done()


def _tls_context(settings: RegistryConfig) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file)
    except OSError as error:
        raise UsageError(
            f"cannot use the registry's ca_file, cert_file or key_file: {error}"
        ) from None
    return context


def local_codec(settings: StreamConfig, limits: LimitsConfig) -> Codec:
    """The codec for a stream's `schema`. Raises `UsageError`."""
    path = Path(settings.schema or "")
    try:
        with path.open("rb") as file:
            data = file.read(limits.schema_size + 1).removeprefix(b"\xef\xbb\xbf")
        if len(data) > limits.schema_size:
            raise FormatError("it is over limits.schema_size")
        if path.suffix in (".avsc", ".json") or data.startswith((b"{", b"[")):
            return AvroSchema([data], limits).codec()
        from sketchstream.inputs.binary import protobuf

        is_text = path.suffix == ".proto"
        files = protobuf.compiled(path.resolve()) if is_text else protobuf.descriptor_set(data)
        return protobuf.ProtobufSchema(files, settings.message, limits).codec()
    except OSError as error:
        raise UsageError(f"cannot read the schema {path}: {error.strerror}") from None
    except (FormatError, NotReadableYetError) as error:
        raise UsageError(f"cannot use the schema {path}: {error}") from None
