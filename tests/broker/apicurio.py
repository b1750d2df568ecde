"""Fetches the Apicurio schema registry with Maven and runs it, and writes ticks with Confluent's serializers."""

import fcntl
import json
import subprocess
import tarfile
from contextlib import contextmanager
from tempfile import TemporaryDirectory

from confluent_kafka import Producer
from confluent_kafka.schema_registry import SchemaRegistryClient, topic_subject_name_strategy
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto

from connectors.kafka.progress import END, progress_headers
from tests.broker.daemons import wait_until
from tests.broker.server import CACHE, HOST, JAVA_OPTIONS, POM, free_ports

VERSION = "2.3.1.Final"
# The second version has its fields in another order, gains one, and counts shares in a wider type.
FIELDS = (
    [("timestamp", "long", 1), ("symbol", "string", 2), ("price", "double", 3), ("size", "int", 4)],
    [
        ("venue", "string", 5),
        ("price", "double", 3),
        ("size", "long", 4),
        ("symbol", "string", 2),
        ("timestamp", "long", 1),
    ],
)
_PROTOBUF_TYPES = {"long": "TYPE_INT64", "int": "TYPE_INT32", "double": "TYPE_DOUBLE", "string": "TYPE_STRING"}
_OPTIONS = {"subject.name.strategy": topic_subject_name_strategy}


def runner():
    """The registry's jar, fetched on first use."""
    directory = CACHE / f"apicurio-{VERSION}"
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "apicurio.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not directory.exists():
            partial = directory.with_suffix(".partial")
            artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
            command = ["mvn", "-B", "-q", "-f", POM, "dependency:copy", artifact, f"-DoutputDirectory={partial}"]
            subprocess.run(command, check=True)
            archive = next(partial.glob("*.tar.gz"))
            with tarfile.open(archive) as files:
                files.extractall(partial, **({"filter": "data"} if hasattr(tarfile, "data_filter") else {}))
            archive.unlink()
            partial.rename(directory)
    return next(directory.glob("*-runner.jar"))


@contextmanager
def running_registry():
    """The URL of its Confluent API."""
    (port,), jar = free_ports(), runner()
    options = [f"-Dquarkus.http.host={HOST}", f"-Dquarkus.http.port={port}", "-Dquarkus.oidc.enabled=false"]
    with TemporaryDirectory() as directory, open(f"{directory}/log", "a+") as log:  # noqa: PTH123
        process = subprocess.Popen(
            ["java", *JAVA_OPTIONS, *options, "-jar", jar], cwd=directory, stdout=log, stderr=log
        )

        def said():
            log.seek(0)
            return log.read()

        try:
            wait_until(lambda: process.poll() is not None or "Listening on" in said(), explain=said)
            assert process.poll() is None, said()
            yield f"http://{HOST}:{port}/apis/ccompat/v6"
        finally:
            process.kill()
            process.wait()


def serializer(kind, url, fields):
    """From a dict and a context to the bytes of a record."""
    client = SchemaRegistryClient({"url": url})
    if kind == "avro":
        schema = {"type": "record", "name": "Trade", "fields": [{"name": name, "type": of} for name, of, _ in fields]}
        return AvroSerializer(client, json.dumps(schema), conf=_OPTIONS)
    if kind == "json":
        properties = {name: {"type": "string" if of == "string" else "number"} for name, of, _ in fields}
        schema = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Trade", "type": "object"}
        return JSONSerializer(json.dumps(schema | {"properties": properties}), client, conf=_OPTIONS)
    file = FileDescriptorProto(name="trade.proto", package="market", syntax="proto3")
    file.message_type.add(name="Heartbeat")
    declared = [FieldDescriptorProto(name=name, type=_PROTOBUF_TYPES[of], number=number) for name, of, number in fields]
    file.message_type.add(name="Trade", field=declared)
    descriptor = descriptor_pool.DescriptorPool().AddSerializedFile(file.SerializeToString())
    trade = message_factory.GetMessageClass(descriptor.message_types_by_name["Trade"])
    serialize = ProtobufSerializer(trade, client, _OPTIONS)
    return lambda row, context: serialize(trade(**row), context)


def produce(site, kind, rows):
    """One record for each row, by librdkafka, with the schema changed half way. The kind "plain" has no schema."""
    site.create_topics()
    settings, name = site.config.kafka, site.topic("ticks")
    options = {"enable.idempotence": True, "queue.buffering.max.messages": len(rows) + 1}
    producer = Producer({"bootstrap.servers": settings.bootstrap_servers, **options})
    context, half = SerializationContext(name, MessageField.VALUE), len(rows) // 2
    for fields, part in zip(FIELDS, (rows[:half], [row | {"venue": "N"} for row in rows[half:]]), strict=True):
        write = None if kind == "plain" else serializer(kind, settings.schema_registry, fields)
        for row in part:
            producer.produce(name, write(row, context) if write else json.dumps(row), row["symbol"], partition=0)
    producer.produce(name, b"", partition=0, headers=progress_headers(END))
    assert producer.flush(120) == 0
