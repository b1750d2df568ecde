"""Direct multi-step regressions, pooled over a panel of series.

Each lead has a regression of its own, so that nothing non-linear is iterated. Leads in between are interpolated.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import lsq_linear

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel

SPANS = {"day": 0.2, "week": 0.8, "month": 0.97}
"""The decay of each average. Exponential weights (Bollerslev, Hood, Huss and Pedersen 2018) forecast about as
well as Corsi's flat windows, and need no past matrices."""
DECAYS = np.array(list(SPANS.values()))

_LEADS = (1, 2, 3, 5, 8, 13, 21, 34, 55)


def leads(length: int) -> tuple[int, ...]:
    """Those that a sample of this length can estimate."""
    return tuple(lead for lead in _LEADS if lead == 1 or 8 * lead <= length)


def smoothed(series: Array, decay: float, start: Array | float) -> Array:
    """The exponential average after each row."""
    deviations = np.ascontiguousarray(series - start).reshape(len(series), -1)
    _smooth(deviations, decay)
    return deviations.reshape(series.shape) + start


@kernel
def _smooth(rows: Matrix, decay: float) -> None:
    for t in range(len(rows)):
        for i in range(rows.shape[1]):
            rows[t, i] = (1 - decay) * rows[t, i] + (decay * rows[t - 1, i] if t else 0.0)


@lru_cache(maxsize=64)
def interpolation(count: int, steps: int) -> Matrix:
    """(steps, count + 1) weights on the first `count` leads and an infinite one, linear in one over the lead."""
    knots = np.append(-1 / np.array(_LEADS[:count]), 0)
    return np.column_stack([np.interp(-1 / np.arange(1, steps + 1), knots, row) for row in np.eye(count + 1)])


@dataclass(frozen=True)
class Panel:
    features: Array
    """(T, series, F), about zero."""
    targets: Matrix
    """(T, series), about zero. Row t is forecast from the features of earlier rows."""
    prior: Vector
    ridge: float
    """The pull towards `prior`, as a sum of squares of one series: series move together, so more add little."""
    lower: Vector | float = -np.inf

    def fit(self) -> Matrix:
        """(leads + 1, F). Each lead is pulled towards the one before, and the infinite one is zero."""
        rows = [self.prior]
        for lead in leads(len(self.targets)):
            features, series = self._before(lead), self.targets.shape[1]
            root = np.linalg.cholesky(self._gram(features))
            moments = features.T @ self.targets[lead:].ravel() / series + self.ridge * rows[-1]
            rows.append(lsq_linear(root.T, np.linalg.solve(root, moments), (self.lower, np.inf), method="bvls").x)
        return np.array([*rows[1:], np.zeros_like(self.prior)])

    def errors(self, coefficients: Vector) -> Vector:
        """Standard errors at one step, robust to any dependence between the series."""
        residuals = self.targets[1:] - self.features[:-1] @ coefficients
        scores = np.einsum("tsf,ts->ft", self.features[:-1], residuals) / self.targets.shape[1]
        return np.linalg.norm(np.linalg.solve(self._gram(self._before(1)), scores), axis=1)

    def _before(self, lead: int) -> Matrix:
        return self.features[:-lead].reshape(-1, len(self.prior))

    def _gram(self, features: Matrix) -> Matrix:
        return features.T @ features / self.targets.shape[1] + self.ridge * np.eye(len(self.prior))
