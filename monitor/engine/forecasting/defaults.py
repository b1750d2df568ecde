"""The models that a book runs when its configuration names none."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from monitor.config.sections import MAX_SYMBOLS


@dataclass(frozen=True)
class Default:
    most_symbols: int = MAX_SYMBOLS
    options: Mapping[str, Any] = field(default_factory=dict)
    measured_only: bool = False


DEFAULTS = {
    "ewma": Default(),
    "dcc": Default(options={"margins": "gjr"}),
    "caw": Default(most_symbols=30),
    "wmsv": Default(most_symbols=6),
    "har-dcc": Default(measured_only=True),
    "gjr": Default(),
    "heavy": Default(measured_only=True),
}
