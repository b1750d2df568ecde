"""The public surface as facts: a dictionary from what a program may rely on to how it is.

To record a release, run this file on that release's code, and never change what it wrote:

    git worktree add ../released TAG
    PYTHONPATH=../released python tests/release/surface.py > tests/release/VERSION.json
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import typing
from pathlib import Path

import numpy as np
import typer
from pydantic import TypeAdapter

import monitor
from filters import state
from filters.inference.mitisem import Mitisem
from filters.registry import MODELS
from monitor import api
from monitor.cli import application
from monitor.config import Config
from monitor.status.metrics import METRICS

REQUIRED = "required"
"""The value of a fact about something that has no default."""

LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minItems", "minLength", "minProperties")
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxItems", "maxLength", "maxProperties")

_MITISEM = {
    "filters.inference.mitisem": ["Mitisem"],
    "filters.inference.importance": ["NoMassError", "CollapsedWeightsError"],
    "filters.model": ["FitError"],
}


def commands():
    for name, command in typer.main.get_command(application()).commands.items():
        yield name, True
        declared = inspect.signature(command.callback, eval_str=True).parameters
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        for one in command.params:
            spellings = [f"argument {arguments.index(one) + 1}"] if one in arguments else one.opts + one.secondary_opts
            for spelling in spellings:
                place = f"{name} {spelling}"
                yield place, REQUIRED if one.required else {"default": one.default}
                yield f"{place} takes a value", not getattr(one, "is_flag", False)
                if one.multiple or one.nargs == -1:
                    yield f"{place} may be repeated", True
                if one.envvar:
                    yield f"{place} is read from {one.envvar}", True
                if one.name in declared:
                    yield from _type_facts(place, declared[one.name].annotation)


def configuration():
    return _type_facts("", Config)


def models():
    for name, model in MODELS.items():
        yield name, model.scope
        hints = typing.get_type_hints(type(model))
        for field in dataclasses.fields(model):
            yield f"{name}.{field.name}", {"default": getattr(model, field.name)}
            yield from _type_facts(f"{name}.{field.name}", hints[field.name])


def messages():
    for path in sorted((Path(monitor.__file__).parents[1] / "docs" / "schemas").glob("*.json")):
        if path.stem == "config":  # no message; `configuration` records its keys
            continue
        schema = json.loads(path.read_text())
        yield from _schema_facts(path.stem, schema, schema.get("$defs", {}), published=True)


def metrics():
    for metric in METRICS:
        yield metric.name, {"type": metric.kind, "labels": sorted(metric.labels)}


def python():
    for name in api.__all__:
        yield from _object_facts(f"monitor.api.{name}", getattr(api, name))
    for module, names in _MITISEM.items():
        for name in names:
            if found := getattr(importlib.import_module(module), name, None):
                yield from _object_facts(f"{module}.{name}", found)


def mitisem_results():
    """What docs/reference/models/mitisem.md reads off a result. The classes themselves are not named there."""
    random = np.random.default_rng(1)
    result = Mitisem(draws=200, sufficient=10).fit(lambda points: -(points**2).sum(axis=1), np.ones(2), random)
    documented = [
        ("result", result, "sample reference decision"),
        ("result.sample", result.sample, "candidate draws weights log_integral moments chain"),
        ("result.sample.chain()", result.sample.chain(random), "draws acceptance"),
    ]
    for place, thing, names in documented:
        yield from ((f"{place}.{name}", True) for name in names.split() if hasattr(thing, name))
    yield "result.sample.moments() gives", len(result.sample.moments())


def saved():
    """Every package is imported first, since a class is registered when its module is."""
    for package in map(importlib.import_module, ("connectors", "filters", "monitor")):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__"):
                importlib.import_module(module.name)
    for name, kind in sorted(state._classes.items()):
        if not kind.__module__.startswith("tests."):
            yield name, True
            for field in dataclasses.fields(kind):
                bare = field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
                yield f"{name}.{field.name}", REQUIRED if bare else True


PARTS = {
    part.__name__: part for part in (commands, configuration, models, messages, metrics, python, mitisem_results, saved)
}


def facts(part):
    return json.loads(json.dumps(dict(PARTS[part]()), default=str))


def _type_facts(place, annotation):
    schema = TypeAdapter(annotation).json_schema()
    return _schema_facts(place, schema, schema.get("$defs", {}))


def _schema_facts(place, schema, definitions, published=False):
    """A field that is always in a published message is a promise. A key that input must have is a demand."""

    def within(inner_place, inner):
        return _schema_facts(inner_place, inner, definitions, published)

    if "$ref" in schema:
        yield from within(place, definitions[schema["$ref"].rpartition("/")[2]])
    for alternative in schema.get("anyOf", ()):
        yield from within(place, alternative)
    if values := schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield from ((f"{place} may be {json.dumps(value)}", True) for value in values)
    elif place and schema.get("type") not in (None, "null"):
        yield f"{place} may be of type {schema['type']}", True
    yield from ((f"{place} {bound}", schema[bound]) for bound in (*LOWER_BOUNDS, *UPPER_BOUNDS) if bound in schema)
    for key, inner in schema.get("properties", {}).items():
        name, needed = f"{place}.{key}".lstrip("."), key in schema.get("required", ())
        if published:
            yield name, True
            if needed:
                yield f"{name} is always there", True
        else:
            # A section's default is that of its keys, which are facts of their own.
            plain = "default" in inner and "$ref" not in inner
            yield name, REQUIRED if needed else {"default": inner["default"]} if plain else True
        yield from within(name, inner)
    for keyword, suffix in (("items", "[]"), ("additionalProperties", ".*"), ("propertyNames", " key")):
        if isinstance(schema.get(keyword), dict):
            yield from within(place + suffix, schema[keyword])


def _object_facts(place, thing):
    yield place, True
    if inspect.isfunction(thing):
        yield from _signature_facts(place, thing)
    elif issubclass(thing, Exception):
        yield from ((f"{place} is a {base.__name__}", True) for base in thing.__mro__[1:-2])
    else:
        yield from ((f"{place}.{field.name}", True) for field in dataclasses.fields(thing))
        yield from _signature_facts(place, thing)
        for name, method in inspect.getmembers(thing, inspect.isfunction):
            if not name.startswith("_"):
                yield from _object_facts(f"{place}.{name}", method)


def _signature_facts(place, function):
    for position, one in enumerate(inspect.signature(function).parameters.values()):
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            yield f"{place} takes {one.kind.description} arguments", True
            continue
        yield f"{place}({one.name})", REQUIRED if one.default is one.empty else {"default": one.default}
        if one.kind is not one.KEYWORD_ONLY:
            yield f"{place}({one.name}) position", position
        if one.kind is not one.POSITIONAL_ONLY:
            yield f"{place}({one.name}) may be named", True


if __name__ == "__main__":
    lines = {
        part: ",\n".join(f"  {json.dumps(place)}: {json.dumps(value)}" for place, value in facts(part).items())
        for part in PARTS
    }
    print("{\n" + ",\n".join(f' "{part}": {{\n{text}\n }}' for part, text in lines.items()) + "\n}")
