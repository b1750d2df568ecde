"""Reads a configuration from TOML and the environment."""

import difflib
import os
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from connectors.errors import InputError
from monitor.config.files import with_files
from monitor.config.sections import Config

_PREFIX = "TAILWATCH_"


def load_config(path: Path, environment: Mapping[str, str] = os.environ) -> Config:
    """Read and check a file. Relative paths in it are taken from its own directory."""
    try:
        content = path.read_bytes()
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        table = tomllib.loads(unicodedata.normalize("NFC", text))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_typography(text)}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    _override(table, environment)
    try:
        return parse_config(table, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_config(table: Mapping[str, Any], directory: Path | None = None) -> Config:
    """Check the keys, and read the files that stand for keys. Relative paths are taken from `directory`."""
    config = _validated(table)
    config = _anchored(config, directory) if directory else config
    return with_files(config)


def _validated(table: Mapping[str, Any]) -> Config:
    try:
        return Config.model_validate(table)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(_describe(problems[0])) from None


def _typography(text: str) -> str:
    """What a word processor or a web page leaves in pasted text, and an editor does not show."""
    for number, line in enumerate(text.splitlines(), 1):
        for character in line.partition("#")[0]:
            if not character.isascii() and unicodedata.category(character) in ("Zs", "Cf", "Pi", "Pf", "Pd", "Sm"):
                return f". Line {number} holds a {unicodedata.name(character)}; retype it as a plain character"
    return ""


def _override(table: dict[str, Any], environment: Mapping[str, str]) -> None:
    """TAILWATCH_KAFKA__TOPIC_PREFIX sets `kafka.topic_prefix`. Keys match whatever their case."""
    for variable, text in sorted(environment.items()):
        path = variable.removeprefix(_PREFIX).split("__")
        # Kubernetes injects variables such as TAILWATCH_PORT for a service of that name.
        if not variable.startswith(_PREFIX) or (len(path) == 1 and path[0].lower() not in Config.model_fields):
            continue
        section, key = table, _matching_key(table, path[0])
        for part in path[1:]:
            parent, section = key, section.setdefault(key, {})
            if not isinstance(section, dict):
                raise InputError(f"{variable}: `{key}` is not a section")
            key = _matching_key(section, part, keep_case=parent in ("exposures", "quantities"))
        section[key] = _value(text)


def _matching_key(section: dict[str, Any], part: str, keep_case: bool = False) -> str:
    return next((key for key in section if key.lower() == part.lower()), part if keep_case else part.lower())


def _value(text: str) -> Any:
    """Lists and tables are read as TOML. All else stays text, so that a password of digits is not a number."""
    if text.lstrip().startswith(("[", "{")):
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            pass
    return text


def _anchored(value: Any, directory: Path) -> Any:
    if isinstance(value, Path):
        return directory / value.expanduser()
    if isinstance(value, BaseModel):
        fields = {name: _anchored(getattr(value, name), directory) for name in value.model_fields_set}
        return value.model_copy(update=fields)
    if isinstance(value, dict):
        return {key: _anchored(item, directory) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return type(value)(_anchored(item, directory) for item in value)
    return value


def _describe(problem: ErrorDetails) -> str:
    where = ".".join(str(part) for part in problem["loc"] if isinstance(part, str) and part != "[key]")
    if problem["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(problem["loc"][-1]), _keys(Config), n=1)
        return f"unknown key `{where}`" + (f"; did you mean `{close[0]}`?" if close else "")
    if problem["type"] == "missing":
        return f"`{where}` is required"
    message = problem["msg"].removeprefix("Value error, ").replace("Tuple", "List").replace("tuple", "list")
    if problem["type"].startswith(("greater_than", "less_than")):
        message += f", not {problem['input']}"
    return f"`{where}`: {message}" if where else message


def _keys(annotation: Any) -> list[str]:
    """The keys of a section and of all the sections inside it."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        return [*fields, *(key for field in fields.values() for key in _keys(field.annotation))]
    return [key for argument in get_args(annotation) for key in _keys(argument)]
