"""The envelope of Kafka Connect's JSON converter: `{"schema": ..., "payload": ...}`."""

import base64
from decimal import Decimal
from typing import Any

_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"
_LARGEST_SCALE = 400


def is_envelope(document: Any) -> bool:
    return isinstance(document, dict) and len(document) == 2 and "schema" in document and "payload" in document


def opened(envelope: dict[str, Any]) -> Any:
    """The payload, with its decimals as numbers. Raises `ValueError` if it does not fit its schema."""
    try:
        return _typed(envelope["payload"], envelope["schema"])
    except (LookupError, TypeError, ValueError, ArithmeticError):
        raise ValueError("the payload of this Kafka Connect envelope does not fit its schema") from None


def unscaled_decimal(digits: bytes, scale: int) -> Decimal:
    """From a big-endian two's complement integer, and the number of its digits that follow the point."""
    if not digits or abs(scale) > _LARGEST_SCALE:
        raise ValueError("a decimal has no digits, or an absurd scale")
    return Decimal(f"{int.from_bytes(digits, signed=True)}e{-scale}")


def _typed(value: Any, schema: Any) -> Any:
    if not isinstance(schema, dict):
        return value
    # Base64 can look like a number, so a decimal must be known by its schema.
    if isinstance(value, str) and schema.get("name") == _DECIMAL:
        return unscaled_decimal(base64.b64decode(value, validate=True), int(schema["parameters"]["scale"]))
    if isinstance(value, list):
        return [_typed(item, schema.get("items")) for item in value]
    if isinstance(value, dict):
        if schema.get("name") == _VARIABLE_DECIMAL:
            return unscaled_decimal(base64.b64decode(value["value"], validate=True), int(value["scale"]))
        fields = {field["field"]: field for field in schema.get("fields", ())}
        return {name: _typed(item, fields.get(name)) for name, item in value.items()}
    return value
