"""How saved state says which model it belongs to: by registered name and options, never by the name of a class.

A model keeps what it has learned while its description matches. An option that a later release adds must default to
the earlier behaviour, and then changes no identity.
"""

import ast
import dataclasses
import json
from collections.abc import Mapping
from typing import Any, TypeAlias

from filters.registry import MODELS
from monitor.engine.forecasting.plan import ModelSpec

Description: TypeAlias = dict[str, Any]
"""`model`, the registered name; `options`, every one with its value; and `tails`."""


def describe(spec: ModelSpec) -> Description:
    options = {field.name: getattr(spec.model, field.name) for field in dataclasses.fields(spec.model)}
    return {"model": spec.registered, "options": _plain(options), "tails": spec.tails}


def read_descriptions(saved: Mapping[str, Description | str], options: Mapping[str, Any]) -> dict[str, Description]:
    """`options` are those of the configuration that was saved with them."""
    return {
        name: _from_text(one, str(options.get(name, {}).get("model", name))) if isinstance(one, str) else one
        for name, one in saved.items()
    }


def is_same_model(saved: Description, spec: ModelSpec) -> bool:
    """Two registered names may be one model with other defaults, as `caw` and `rebekk` are."""
    registered = MODELS.get(saved["model"])
    if type(registered) is not type(spec.model) or saved["tails"] != spec.tails:
        return False
    defaults = _plain({field.name: _default(field) for field in dataclasses.fields(spec.model)})
    return all(saved["options"].get(key, defaults[key]) == value for key, value in describe(spec)["options"].items())


def _from_text(text: str, registered: str) -> Description:
    """Release 0.1.0 wrote `Class(option=value, ...), tails=source`."""
    call, _, tails = text.rpartition(", tails=")
    parsed = ast.parse(call, mode="eval").body
    assert isinstance(parsed, ast.Call)
    options = {keyword.arg: ast.literal_eval(keyword.value) for keyword in parsed.keywords}
    return {"model": registered, "options": _plain(options), "tails": None if tails == "None" else tails}


def _default(field: dataclasses.Field[Any]) -> Any:
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return None if field.default is dataclasses.MISSING else field.default


def _plain(options: Mapping[Any, Any]) -> dict[str, Any]:
    """As JSON has them, where a tuple is a list."""
    return json.loads(json.dumps(options))
