"""The models that a book runs when its configuration names none.

They come in editions, and a book keeps the one that it started on, so that an upgrade does not move its figures. An
edition that has been released never changes.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from monitor.config.sections import MAX_SYMBOLS


@dataclass(frozen=True)
class Default:
    most_symbols: int = MAX_SYMBOLS
    options: Mapping[str, Any] = field(default_factory=dict)
    measured_only: bool = False
    fewest_symbols: int = 1


FIRST_EDITION, LATEST_EDITION = 1, 2
WIDE = 13
"""The fewest symbols of a wide book."""

_EDITIONS = {
    1: {
        "ewma": Default(),
        "dcc": Default(options={"margins": "gjr"}),
        "caw": Default(most_symbols=30),
        "wmsv": Default(most_symbols=6),
        "har-dcc": Default(measured_only=True),
        "gjr": Default(),
        "heavy": Default(measured_only=True),
    },
    2: {
        "ewma": Default(),
        "dcc": Default(most_symbols=30, options={"margins": "gjr", "draws": 100}),
        "factor-shrinkage": Default(fewest_symbols=WIDE),
        "caw": Default(most_symbols=30, measured_only=True),
        "jump-wmsv": Default(options={"draws": 128}),
        "har-dcc": Default(measured_only=True),
        "gjr": Default(),
        "heavy": Default(measured_only=True),
    },
}


def default_models(edition: int, symbols: int, with_options: Collection[str]) -> dict[str, Default]:
    """A model that the book has options for also runs wherever another edition would run it."""
    chosen = _serving(_EDITIONS[edition], symbols)
    for other in _EDITIONS.values():
        for name, default in _serving(other, symbols).items():
            if name in with_options and (name not in chosen or chosen[name].measured_only > default.measured_only):
                chosen[name] = default
    return chosen


def _serving(defaults: Mapping[str, Default], symbols: int) -> dict[str, Default]:
    return {
        name: default for name, default in defaults.items() if default.fewest_symbols <= symbols <= default.most_symbols
    }
