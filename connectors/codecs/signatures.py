"""Names the format of a message that is not JSON, from its first bytes."""

import re

NO_REGISTRY = "set `schema_registry` under [kafka] to the URL of the registry"

_UNSUPPORTED = {
    rb"\xff\xfe|\xfe\xff|\x00[{\[]\x00[\s\"{]|[{\[]\x00[\s\"{]\x00": "JSON in UTF-16",
    rb"Obj\x01": "an Avro container file",
    rb"\xc3\x01": "Avro in single-object encoding",
    rb"\x03[\x00\x05].{16}": "framed for the AWS Glue Schema Registry",
    rb"\x1f\x8b": "compressed with gzip by its producer, and not by Kafka",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard by its producer, and not by Kafka",
    rb"\xac\xed\x00\x05": "a serialized Java object",
    rb"8=FIX": "FIX",
    rb"\s*<[?\w]": "XML",
}
_BINARY = re.compile(rb"(?!\s*[{\[]\s*[\"{]).{0,64}?[\x00-\x08\x0e-\x1f]", re.DOTALL)
_READABLE = "ticks must be JSON in UTF-8, or Avro, Protobuf or JSON in Confluent's framing"


def foreign_format(payload: bytes) -> str | None:
    """What to tell the user, unless this may be meant as JSON."""
    for signature, name in _UNSUPPORTED.items():
        if re.match(signature, payload, re.DOTALL):
            return f"the message is {name}; {_READABLE}"
    if len(payload) >= 5 and payload[0] == 0:
        number = int.from_bytes(payload[1:5])
        return f"the message is Avro, Protobuf or JSON in Confluent's framing, with schema id {number}; {NO_REGISTRY}"
    if _BINARY.match(payload):
        return f"the message is binary, perhaps Avro or Protobuf with no schema id; {_READABLE}"
    return None
