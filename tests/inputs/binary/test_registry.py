"""Records that confluent-kafka's serializers made, read through a registry or a local schema."""

import base64
import json
import ssl
import subprocess
from datetime import UTC, datetime

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from sketchstream.config.loading import build_config
from sketchstream.errors import NotReadableYetError, UnavailableError, UsageError
from sketchstream.inputs.batches import Records
from sketchstream.inputs.binary import protobuf
from sketchstream.inputs.binary import registry as registry_module
from sketchstream.inputs.decoding import decoder_for
from sketchstream.inputs.files import read_body
from tests.support.reading import NOW_MS, Outcome, configured, read
from tests.support.schema_registry import running_registry

WHEN = datetime(2024, 3, 14, 15, 4, 5, tzinfo=UTC)
VIEW = (1710428645000, "vidéo-7", "u-42")
CONTEXT = SerializationContext("views", MessageField.VALUE)
USER = {"type": "record", "name": "User", "fields": [{"name": "id", "type": "string"}]}
PROTOS = {
    "user.proto": 'syntax = "proto3"; package shop; message User { string id = 1; }',
    "view.proto": """syntax = "proto3"; package shop;
        import "google/protobuf/timestamp.proto"; import "user.proto";
        message Other { message View {
            google.protobuf.Timestamp viewed_at = 1; string video_id = 2; User user = 3; } }""",
}


def avro_schema(time_type="timestamp-millis", user=USER, more=()):
    fields = [
        {"name": "ts", "type": {"type": "long", "logicalType": time_type}},
        *more,
        {"name": "item", "type": ["null", "string"]},
        {"name": "user", "type": user},
    ]
    return json.dumps({"type": "record", "name": "View", "fields": fields})


def avro_record(registry, schema=None, **more):
    serializer = AvroSerializer(
        SchemaRegistryClient({"url": registry.url}), schema or avro_schema()
    )
    return serializer({"ts": WHEN, "item": VIEW[1], "user": {"id": VIEW[2]}, **more}, CONTEXT)


@pytest.fixture
def registry():
    with running_registry() as running:
        yield running


@pytest.fixture(scope="module")
def descriptors():
    return protobuf.compiled_texts(PROTOS)


@pytest.fixture(scope="module")
def message(descriptors):
    pool = descriptor_pool.DescriptorPool()
    for file in descriptors:
        pool.Add(file)
    kind = message_factory.GetMessageClass(pool.FindMessageTypeByName("shop.Other.View"))
    return kind(viewed_at={"seconds": VIEW[0] // 1000}, video_id=VIEW[1], user={"id": VIEW[2]})


def decoder(config):
    decode = decoder_for(config, "views", patience_s=30)
    return lambda values: Outcome().add(decode(Records.of("t/0", values, NOW_MS)), config, "views")


def through(registry, **settings):
    return build_config({"registry": {"url": registry.url, **settings}})


def assert_read_everywhere(value, config, folder):
    (folder / "record").write_bytes(value)
    posted = Outcome().add_chunks(read_body(config, "views", value), config, "views")
    assert decoder(config)([value]).events == [VIEW]
    assert read(folder / "record", config=config).events == [VIEW]
    assert decoder(config)(posted.record_values).events == [VIEW]


def test_several_versions_and_formats_share_one_topic(registry, message, tmp_path):
    client = SchemaRegistryClient({"url": registry.url})
    registry.register("user", {"schema": json.dumps(USER)})
    referring = Schema(avro_schema(user="User"), "AVRO", [SchemaReference("User", "user", 1)])
    as_json = JSONSerializer('{"title": "View", "type": "object"}', client)
    values = [
        avro_record(registry),
        avro_record(
            registry,
            avro_schema("timestamp-micros", more=[{"name": "b", "type": "bytes"}]),
            b=b"\xff",
        ),
        avro_record(registry, referring),
        ProtobufSerializer(type(message), client)(message, CONTEXT),
        as_json({"ts": VIEW[0], "item": VIEW[1], "viewer": VIEW[2]}, CONTEXT),
    ]
    assert decoder(through(registry))(values * 2).events == [VIEW] * 10
    for value in values:
        assert_read_everywhere(value, through(registry), tmp_path)
    assert_read_everywhere(values[-1], build_config(), tmp_path)


def test_a_registry_that_serves_proto_text_has_it_compiled(registry, message):
    registry.register("user", {"schema": PROTOS["user.proto"], "schemaType": "PROTOBUF"})
    references = [{"name": "user.proto", "subject": "user", "version": 1}]
    schema = {"schema": PROTOS["view.proto"], "schemaType": "PROTOBUF", "references": references}
    registry.register("view", schema)
    value = b"\0\0\0\0\2\4\0\0" + message.SerializeToString()
    assert decoder(through(registry))([value]).events == [VIEW]


def test_a_local_schema_needs_no_registry(registry, descriptors, message, tmp_path):
    (tmp_path / "view.avsc").write_text(avro_schema())
    framed = avro_record(registry)
    for value in (framed, framed[5:], b"\xc3\x01" + bytes(8) + framed[5:]):
        assert_read_everywhere(value, configured(schema=str(tmp_path / "view.avsc")), tmp_path)
    path = tmp_path / "view.desc"
    path.write_bytes(descriptor_pb2.FileDescriptorSet(file=descriptors).SerializeToString())
    config = configured(schema=str(path), message="shop.Other.View")
    bare = message.SerializeToString()
    for value in (bare, bytes([len(bare)]) + bare):
        assert_read_everywhere(value, config, tmp_path)
    with pytest.raises(UsageError, match="Nothing"):
        decoder(configured(schema=str(path), message="Nothing"))


def test_while_the_registry_is_down_nothing_is_decided(registry, monkeypatch):
    monkeypatch.setattr(registry_module, "_RETRY_S", 0)
    value = avro_record(registry)
    decode = decoder(through(registry))
    registry.down = True
    with pytest.raises(NotReadableYetError, match="answers 503"):
        decode([value])
    with pytest.raises(UnavailableError, match="answers 503"):
        list(read_body(through(registry), "views", value))
    registry.down = False
    assert decode([value]).events == [VIEW]


@pytest.mark.parametrize(
    ("settings", "header"),
    [
        ({"username": "me", "password": "p:w"}, f"Basic {base64.b64encode(b'me:p:w').decode()}"),
        ({"token": "secret"}, "Bearer secret"),
    ],
)
def test_credentials_are_sent_and_their_lack_is_named(registry, settings, header):
    value = avro_record(registry)
    registry.authorization = header
    with pytest.raises(NotReadableYetError, match="401: check its username, password or token"):
        decoder(through(registry))([value])
    assert decoder(through(registry, **settings))([value]).events == [VIEW]


def test_a_registry_behind_tls_must_be_trusted(registry, tmp_path):
    key = tmp_path / "key.pem"
    certificate = tmp_path / "certificate.pem"
    options = "req -x509 -newkey ed25519 -nodes -subj /CN=r -addext subjectAltName=IP:127.0.0.1"
    command = ["openssl", *options.split(), "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    value = avro_record(registry)
    with running_registry(context) as secure:
        secure.schemas = registry.schemas
        with pytest.raises(NotReadableYetError, match="CERTIFICATE_VERIFY_FAILED"):
            decoder(through(secure))([value])
        assert decoder(through(secure, ca_file=str(certificate)))([value]).events == [VIEW]


def test_records_say_which_setting_they_need(registry, message):
    framed = avro_record(registry)
    decode = decoder_for(build_config(), "views")
    for value, setting in [(framed, "registry.url"), (message.SerializeToString(), "schema")]:
        assert setting in decode(Records.of("t/0", [value], NOW_MS)).needs


def test_what_can_never_be_read_is_rejected_beside_its_neighbours(registry):
    good = avro_record(registry)
    registry.register("huge", {"schema": json.dumps({**USER, "doc": "x" * 2**20})})
    registry.register("broken", {"schema": '{"type": "nothing"}'})
    others = [b"\0\0\0\0" + bytes([number]) + good[5:] for number in (2, 3, 99)]
    outcome = decoder(through(registry))([good[:-1], *others, good])
    causes = ["does not fit", "limits.schema_size", "not an Avro schema", "has no /schemas/ids/99"]
    assert outcome.events == [VIEW]
    assert [cause in why for cause, why in zip(causes, outcome.reasons, strict=True)] == [True] * 4
