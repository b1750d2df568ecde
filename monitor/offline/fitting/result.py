"""What a study found, as JSON and as a table of series."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from connectors.times import iso
from filters.arrays import Array
from filters.evaluation.diagnostics import Diagnostic
from filters.model import Estimate


@dataclass(frozen=True)
class Fit:
    symbols: tuple[str, ...]
    times: Sequence[int]
    """The end of each interval, in UTC nanoseconds."""
    estimate: Estimate[Any]
    diagnostics: Sequence[Diagnostic]
    series: Mapping[str, Array]
    """Each ends with the last interval, and may begin after the first. Any further axes run over the symbols."""
    notes: Sequence[str]

    def as_dict(self) -> dict[str, Any]:
        return {
            "symbols": self.symbols,
            "from": iso(self.times[0]),
            "to": iso(self.times[-1]),
            "observations": len(self.times),
            "parameters": [asdict(parameter) for parameter in self.estimate.parameters],
            "log_likelihood": self.estimate.log_likelihood,
            "statistics": dict(self.estimate.statistics),
            "diagnostics": [asdict(each) | {"symbols": self.named(each.symbols)} for each in self.diagnostics],
            "notes": self.notes,
        }

    def named(self, positions: Sequence[int]) -> list[str]:
        return [self.symbols[position] for position in positions]


@dataclass(frozen=True)
class Study:
    model: str
    options: Mapping[str, Any]
    fits: Sequence[Fit]
    """One for a model of a book; one a symbol for a model of one series."""

    def as_dict(self) -> dict[str, Any]:
        """Plain JSON values, with None for a number that is not finite."""
        return _plain({"model": self.model, "options": self.options, "fits": [fit.as_dict() for fit in self.fits]})

    def series(self) -> pd.DataFrame:
        """A row an interval, and a column for each series and symbol, such as `volatility[IBM]`."""
        columns = {}
        for fit in self.fits:
            index = pd.to_datetime(list(fit.times), unit="ns", utc=True)
            for name, values in fit.series.items():
                for positions in np.ndindex(values.shape[1:]):
                    symbols = fit.named(positions) or (fit.symbols if len(self.fits) > 1 else ())
                    label = f"{name}[{','.join(symbols)}]" if symbols else name
                    columns[label] = pd.Series(values[:, *positions], index[len(index) - len(values) :])
        return pd.DataFrame(columns).rename_axis("as_of")


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
