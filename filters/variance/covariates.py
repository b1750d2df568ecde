"""Outside series as a model sees them: standardised, held to the range it was fitted on, forecast by an ARMA(1,1).

The range matters. A loading learned in calm years says nothing of a value twenty deviations out, and its
exponential would say a great deal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from filters.arrays import Matrix, Vector
from filters.compiled import kernel
from filters.inference.likelihood import ParameterSpace, maximise, numerical_score
from filters.model import FitError
from filters.observation import History, Observation
from filters.state import saved

_ARMA = ParameterSpace(("autoregression", "moving_average"), np.array([0.9, 0.0]), *np.outer([-1, 1], [0.9999, 0.99]))


@saved("variance_covariates")
@dataclass(frozen=True)
class Covariates:
    """Every array has one element a covariate; all but the first two are in standard deviations from the mean."""

    centres: Vector
    scales: Vector
    lowest: Vector
    highest: Vector
    autoregression: Vector
    moving_average: Vector
    noise: Vector
    """The standard deviation of the ARMA's innovations."""
    expected: Vector
    """At the next close."""

    def observe(self, names: Sequence[str], observation: Observation) -> tuple["Covariates", Matrix]:
        """The state after one more close, and that close's (1, covariates) values."""
        values = (np.array([observation.covariates[name] for name in names]) - self.centres) / self.scales
        expected = self.autoregression * values + self.moving_average * (values - self.expected)
        return replace(self, expected=expected), values.clip(self.lowest, self.highest)[None]

    def draw(self, names: Sequence[str], random: Generator) -> dict[str, float]:
        values = self.centres + self.scales * (self.expected + self.noise * random.standard_normal(len(names)))
        return dict(zip(names, values.tolist(), strict=True))


def covariate_path(covariates: Covariates | None, steps: int) -> Matrix:
    """(steps, covariates) expected at the coming closes."""
    if covariates is None:
        return np.empty((steps, 0))
    path = covariates.expected * covariates.autoregression ** np.arange(steps)[:, None]
    return path.clip(covariates.lowest, covariates.highest)


def covariate_names(option: str | Sequence[str]) -> tuple[str, ...]:
    names = (option,) if isinstance(option, str) else tuple(option)
    if not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(names):
        raise ValueError("covariate must be a name, or a list of different names")
    return names


def fit_covariates(names: Sequence[str], history: History) -> tuple[Covariates | None, Matrix]:
    """The state at the end of `history`, None without covariates, and their (T, covariates) values."""
    if not names:
        return None, np.empty((len(history), 0))
    series = np.array([history.covariate(name) for name in names])
    if missing := [name for name, values in zip(names, series, strict=True) if not np.isfinite(values).all()]:
        raise FitError(f"the covariate {', '.join(missing)} is not known at every close of the sample")
    centres, varies = series.mean(axis=1), np.ptp(series, axis=1) > 0
    scales = np.where(varies, series.std(axis=1), 1.0)
    series = (series - centres[:, None]) / scales[:, None] * varies[:, None]
    arma = np.array([_fit_arma(values) for values in series]).T.copy()
    return Covariates(centres, scales, series.min(axis=1), series.max(axis=1), *arma), series.T


def _fit_arma(values: Vector) -> Vector:
    """By conditional least squares: both coefficients, the innovations' deviation, and the next expectation."""

    def fits(draws: Matrix) -> Matrix:
        return -((values[1:] - _expectations(draws, values)[:, :-1]) ** 2)

    best = maximise(numerical_score(fits, _ARMA), _ARMA)[None]
    return np.array([*best[0], np.sqrt(-fits(best).mean()), _expectations(best, values)[0, -1]])


@kernel
def _expectations(draws: Matrix, values: Vector) -> Matrix:
    """(n, T) what each draw expects of the next value after seeing each."""
    expectations = np.empty((len(draws), len(values)))
    for n in range(len(draws)):
        expected = values[0]
        for t in range(len(values)):
            expectations[n, t] = expected = draws[n, 0] * values[t] + draws[n, 1] * (values[t] - expected)
    return expectations
