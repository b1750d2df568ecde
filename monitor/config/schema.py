"""The JSON Schema of a configuration, from which editors complete and check it."""

import dataclasses
from typing import Any, get_type_hints

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import CoreSchema, core_schema

from filters.model import Model
from filters.registry import MODELS
from monitor.config.sections import Config

_SHARED_OPTIONS = {
    "model": {"enum": list(MODELS), "description": "Makes the name an alias, so that one model can run twice."},
    "tails": {
        "enum": ["empirical", "normal", "predictive"],
        "description": "The distribution: learned from the model's errors, normal, or the model's own.",
    },
}


class _ForToml(GenerateJsonSchema):
    """TOML has no null: a key without a value is left out."""

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        found = super().default_schema(schema)
        if found.get("default") is None or "$ref" in found:
            found.pop("default", None)
        return found

    def field_title_should_be_set(self, schema: CoreSchema | Any) -> bool:
        return False


def config_schema() -> JsonSchemaValue:
    """It checks each key alone. Whether they fit together is for `tailwatch check`."""
    schema = Config.model_json_schema(schema_generator=_ForToml)
    keys = {name: section["properties"] for name, section in schema["$defs"].items() if "properties" in section}
    # Any other name is an alias, which the options define.
    keys["BookConfig"]["models"]["items"] = {"anyOf": [{"enum": list(MODELS)}, {"type": "string"}]}
    shared = {name: {"$ref": f"#/$defs/{name}"} for name in _SHARED_OPTIONS}
    keys["BookConfig"]["options"] |= {
        "properties": {name: {"properties": _options(model) | shared} for name, model in MODELS.items()},
        "additionalProperties": {"type": "object", "properties": shared},
    }
    schema["$defs"] |= _SHARED_OPTIONS
    # What validators take beside the type that is kept.
    keys["KafkaSettings"]["bootstrap_servers"] |= {"type": ["string", "array"], "items": {"type": "string"}}
    keys["InputSettings"]["where"]["additionalProperties"] = {"type": ["string", "number", "boolean"]}
    return {"$schema": _ForToml.schema_dialect, **schema, "title": "Tailwatch's configuration"}


def _options(model: Model) -> dict[str, JsonSchemaValue]:
    """Without their defaults, since a default book sets some of them otherwise."""
    types = get_type_hints(type(model))
    return {
        field.name: TypeAdapter(types[field.name]).json_schema(schema_generator=_ForToml)
        for field in dataclasses.fields(model)
    }
