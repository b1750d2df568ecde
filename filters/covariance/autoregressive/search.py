"""Maximum likelihood from the bottom up: each recursion starts from the best of those it nests (Gribisch 2012)."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from filters.arrays import Matrix, Vector
from filters.covariance.autoregressive.likelihood import Likelihood
from filters.covariance.autoregressive.recursion import INTERCEPT, Form, Recursion
from filters.inference.likelihood import LogDensities, Score, maximise
from filters.matrices import from_lower_triangle
from filters.model import FitError

_SIMPLER: dict[Form, Form] = {"full": "diagonal", "diagonal": "scalar"}
_ITERATIONS = 3000
_NEW_TERM = 0.02
"""The weight a new lag starts with. At zero the gradient of a quadratic form is zero too."""


@dataclass(frozen=True)
class Maximum:
    likelihood: Likelihood
    parameters: Vector
    value: float
    """The mean quasi-likelihood."""


def local_maximum(likelihood: Likelihood, start: Vector) -> Maximum:
    recursion = likelihood.dynamics.recursion
    found = recursion.loadings(maximise(likelihood.score, likelihood.dynamics.space(start), None, _ITERATIONS))
    # A and -A give the same recursion.
    parameters = recursion.parameters({name: np.copysign(1, found[name][0, 0]) * found[name] for name in found})
    likelihood.dynamics.check_stationary(parameters)
    return Maximum(likelihood, parameters, likelihood.score(parameters)[0])


def restricted_start(likelihood: Likelihood, loadings: dict[str, Matrix]) -> Vector:
    """From the loadings of a wider recursion. Dropping some can leave S indefinite, which smaller ones mend."""
    start = likelihood.dynamics.recursion.parameters(loadings)
    for _ in range(100):
        if np.isfinite(likelihood.score(start)[0]):
            break
        start = 0.99 * start
    return start


class NestedFits:
    """The peaks of a family of recursions on one sample, each found once."""

    def __init__(self, likelihood: Callable[[Recursion], Likelihood], fewest_drivers: int, least_feedback: int) -> None:
        self._likelihood, self._fewest_drivers, self._least_feedback = likelihood, fewest_drivers, least_feedback
        self._peaks: dict[Recursion, Maximum] = {}
        self._failures: dict[Recursion, FitError] = {}

    def peak(self, recursion: Recursion) -> Maximum:
        if recursion in self._failures:
            raise self._failures[recursion]
        if recursion not in self._peaks:
            try:
                self._peaks[recursion] = self._search(recursion)
            except FitError as error:
                self._failures[recursion] = error
                raise
        return self._peaks[recursion]

    def peaks(self, recursion: Recursion) -> list[Maximum]:
        """Those that converged, among all the orders up to that of `recursion`."""
        with suppress(FitError):
            self.peak(recursion)
        if found := [peak for nested, peak in self._peaks.items() if nested.form == recursion.form]:
            return found
        raise self._failures[recursion]

    def resume(self, recursion: Recursion, parameters: Vector) -> Maximum:
        """The peak, from an earlier one where that works."""
        start = recursion.parameters(_widened(recursion, recursion.loadings(parameters)))
        try:
            return local_maximum(self._likelihood(recursion), start)
        except FitError:
            return self.peak(recursion)

    def _search(self, recursion: Recursion) -> Maximum:
        below = []
        for nested in self._nested(recursion):
            with suppress(FitError):
                below.append(self.peak(nested))
        likelihood = self._likelihood(recursion)
        if not below:
            return local_maximum(likelihood, _first_guess(likelihood))
        best = max(below, key=lambda peak: peak.value)
        loadings = best.likelihood.dynamics.recursion.loadings(best.parameters)
        with suppress(FitError):
            peak = local_maximum(likelihood, recursion.parameters(_widened(recursion, loadings)))
            if peak.value >= best.value:
                return peak
        # From the nested peak itself the search cannot end lower.
        return local_maximum(likelihood, recursion.parameters(loadings))

    def _nested(self, recursion: Recursion) -> Iterator[Recursion]:
        if recursion.form in _SIMPLER:
            yield replace(recursion, form=_SIMPLER[recursion.form])
        if recursion.feedback > self._least_feedback:
            yield replace(recursion, feedback=recursion.feedback - 1)
        if len(recursion.drivers) > self._fewest_drivers:
            yield replace(recursion, drivers=recursion.drivers[:-1])


def information(score: Score, values: LogDensities, peak: Vector, step: float = 1e-6) -> tuple[Matrix, Matrix]:
    """Minus the Hessian of the mean quasi-likelihood, and the mean outer product of the intervals' scores.

    Differencing the analytic gradient takes 2 d passes over the data, where differencing the values takes 4 d^2.
    """
    above, below = peak + step * np.eye(len(peak)), peak - step * np.eye(len(peak))
    hessian = np.array([score(up)[1] - score(down)[1] for up, down in zip(above, below, strict=True)]) / (2 * step)
    scores = (values(above) - values(below)) / (2 * step)
    return -(hessian + hessian.T) / 2, scores @ scores.T / scores.shape[1]


def sandwich(score: Score, values: LogDensities, peak: Vector, length: int, step: float = 1e-6) -> Matrix:
    """The robust covariance of the estimates (White 1982); NaN where the likelihood is too rough to give one."""
    hessian, spread = information(score, values, peak, step)
    if not np.isfinite(hessian).all():
        return np.full_like(hessian, np.nan)
    inverse = np.linalg.pinv(hessian, hermitian=True)
    return inverse @ spread @ inverse / length


def _first_guess(likelihood: Likelihood) -> Vector:
    recursion = likelihood.dynamics.recursion
    driven, kept = (0.1, 0.85) if recursion.feedback else (0.8, 0.0)
    loadings = {
        name: np.eye(recursion.size)
        * np.sqrt(kept / recursion.feedback if number < recursion.feedback else driven / len(recursion.drivers))
        for number, name in enumerate(recursion.terms)
    }
    loadings[INTERCEPT] = np.linalg.cholesky((1 - driven - kept) * from_lower_triangle(likelihood.dynamics.target))
    return recursion.parameters(loadings)


def _widened(recursion: Recursion, loadings: dict[str, Matrix]) -> dict[str, Matrix]:
    """Give each term that is absent, or all but, a little of the weight of the others."""
    new = [name for name in recursion.terms if np.abs(loadings.get(name, 0)).max() < 0.05]
    kept = {name: matrix * np.sqrt(1 - _NEW_TERM * len(new)) for name, matrix in loadings.items()}
    return kept | {name: np.sqrt(_NEW_TERM * 0.9) * np.eye(recursion.size) for name in new}
