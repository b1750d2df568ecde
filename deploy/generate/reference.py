"""The manual's pages of commands and of keys, from the help texts and the docstrings in the code."""

import inspect
import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import typer.main
from typer.core import TyperCommand

from monitor.cli import application
from monitor.config.schema import config_schema

Schema = dict[str, Any]

_NOTICE = "<!-- Written by `python -m deploy.generate`. Edit the code, and run that. -->"
_COMMANDS = """\
`tailwatch COMMAND --help` prints the same. Bad input ends a command with status 2, and a line that names the cause.

`tailwatch --version` prints the version. `tailwatch --install-completion` makes bash, zsh, fish or PowerShell complete
commands and options, from the next shell on; `--show-completion` prints that script instead."""
_KEYS = """\
Every key of the [configuration](configuration.md). A length of time is a whole number and `ms`, `s`, `m`, `h` or `d`,
in quotes. Each model's own options are on [its page](models.md)."""
_TYPES = {"string": "text", "integer": "whole number", "boolean": "true or false", "array": "list", "object": "table"}
_BOUNDS = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "up to", "exclusiveMaximum": "below"}


def commands_page() -> str:
    commands = typer.main.get_command(application()).commands  # type: ignore[attr-defined]
    index = ([f"[`{name}`](#{name})", command.help.partition("\n")[0]] for name, command in commands.items())
    parts = ["# Commands", _NOTICE, _table(["Command", "Does"], index), _COMMANDS]
    for name, command in commands.items():
        own = [one for one in command.params if not _is_input_option(one)]
        usage = [_spelling(one) for one in own if one.required or one.param_type_name == "argument"]
        parts += [f"## {name}", " ".join(["    tailwatch", name, *usage]), *_paragraphs(command.help)]
        parts += [_parameters(own)] if own else []
        parts += ["It takes the [input options](#input-options) too."] if len(own) < len(command.params) else []
    shared = filter(_is_input_option, commands["replay"].params)
    parts += ["## Input options", "[Input](input.md#options) says when each is needed.", _parameters(shared)]
    return "\n\n".join(parts) + "\n"


def keys_page() -> str:
    schema = config_schema()
    return "\n\n".join(["# Keys", _NOTICE, _KEYS, *_section("", schema, schema["$defs"])]) + "\n"


def _is_input_option(parameter: Any) -> bool:
    return parameter.name.startswith("input_")


def _paragraphs(text: str) -> Iterator[str]:
    """A backspace marks one whose lines must stay as they are."""
    for paragraph in inspect.cleandoc(text).split("\n\n"):
        yield f"```text{paragraph[1:]}\n```" if paragraph.startswith("\b") else paragraph


def _parameters(parameters: Iterable[Any]) -> str:
    def meaning(one: Any) -> str:
        unsaid = isinstance(one.default, bool) or one.default in (None, "", math.inf)
        default = [] if unsaid else [f"By default `{one.default}`."]
        repeated = ["May be repeated."] if one.multiple else []
        return " ".join([one.help or "", *default, *repeated, *([f"Or set `{one.envvar}`."] if one.envvar else [])])

    return _table(["Argument", "Meaning"], ([f"`{_spelling(one)}`", meaning(one)] for one in parameters))


def _spelling(one: Any) -> str:
    if one.param_type_name == "argument":
        return one.metavar
    return one.get_help_record(typer.Context(TyperCommand("")))[0]


def _section(path: str, section: Schema, definitions: Schema) -> Iterator[str]:
    rows, inner = [], []
    for key, field in section["properties"].items():
        named = field.get("additionalProperties")
        by_name = isinstance(named, dict) and "$ref" in named
        meaning = field.get("description", "")
        if reference := (named if by_name else field).get("$ref"):
            place = f"{path}.{key}".lstrip(".") + (".NAME" if by_name else "")
            inner += _section(place, definitions[reference.rpartition("/")[2]], definitions)
            takes = f"[section](#{re.sub(r'[^a-z_]', '', place.lower())})"
        else:
            takes = _values(field)
        default = f"`{json.dumps(field['default'])}`" if field.get("default", []) not in ([], {}) else ""
        rows.append([f"`{key}`", takes, "required" if key in section.get("required", ()) else default, meaning])
    yield f"## `[{path}]`" if path else "## At the top"
    if "description" in section:
        yield section["description"]
    yield _table(["Key", "Takes", "Default", "Meaning"], rows)
    yield from inner


def _values(field: Schema) -> str:
    if "enum" in field:
        return ", ".join(f"`{json.dumps(value)}`" for value in field["enum"])
    kinds = field.get("type", "string")
    words = [" or ".join(_TYPES.get(kind, kind) for kind in ([kinds] if isinstance(kinds, str) else kinds))]
    limited = field.get("items", field)
    words += ["of numbers"] if limited is not field and limited.get("type") in ("number", "integer") else []
    words += [f"{word} {limited[bound]:,.10g}" for bound, word in _BOUNDS.items() if bound in limited]
    return field["format"] if field.get("format") in ("path", "date") else " ".join(words)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (" | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in row) for row in (header, *rows))
    first, *rest = (f"| {line} |" for line in lines)
    return "\n".join([first, "|---" * len(header) + "|", *rest])
