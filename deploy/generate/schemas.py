"""JSON Schemas of the published messages."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from connectors.messages import CovarianceMessage, RealizedMessage, Rejection, RiskMessage


class _AsPublished(GenerateJsonSchema):
    """A field whose value is None is left out of a message; every other field is always there."""

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def field_is_required(self, field: Any, total: bool) -> bool:
        return field["schema"].get("default", ...) is not None

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def schemas() -> dict[str, dict[str, Any]]:
    return {
        kind.topic: {
            "$schema": _AsPublished.schema_dialect,
            **kind.model_json_schema(mode="serialization", schema_generator=_AsPublished),
        }
        for kind in (RiskMessage, CovarianceMessage, RealizedMessage, Rejection)
    }
