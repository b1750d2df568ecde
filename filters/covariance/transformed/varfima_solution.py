"""The quasi-maximum likelihood of a VARFIMA on one sample, and its standard errors."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.covariance.autoregressive.recursion import lagged
from filters.covariance.transformed import fractional, unrestricted
from filters.covariance.transformed.fractional import Order
from filters.covariance.transformed.transforms import Scaling, element_names, to_cholesky
from filters.inference.likelihood import ParameterSpace, maximise
from filters.model import FitError, Parameter
from filters.observation import History
from filters.variance.covariates import Covariates, fit_covariates


@dataclass(frozen=True)
class Sample:
    scaling: Scaling
    factors: Matrix
    covariates: Covariates | None
    known: Matrix
    """(T, covariates) at each close."""

    @classmethod
    def of(cls, history: History, covariates: tuple[str, ...]) -> "Sample":
        scaling, matrices = Scaling.of(history)
        return cls(scaling, to_cholesky(matrices), *fit_covariates(covariates, history))

    @cached_property
    def mean(self) -> Vector:
        return self.factors.mean(axis=0)

    @property
    def elements(self) -> list[str]:
        return element_names(len(self.scaling.scales))

    def regressed(self, parameters: Vector, order: Order) -> tuple[Matrix, Matrix, Matrix]:
        """The factors less their means and regressors; the best loadings at these parameters; their errors."""
        values = self.factors - self.mean
        if not self.covariates:
            return values, np.empty((0, len(self.mean))), np.empty((0, len(self.mean)))
        regressors = np.vstack([self.known[:1], self.known[:-1]])
        loadings, errors = fractional.regression(parameters, values, regressors, order)
        return values - regressors @ loadings, loadings, errors


@dataclass(frozen=True)
class Solution:
    order: Order
    elements: list[str]
    space: ParameterSpace
    parameters: Vector
    values: Matrix
    """(T, m) the factors less their means and regressors."""
    loadings: Matrix
    loading_errors: Matrix
    mixing: Array | None = None
    """Full moving-average matrices; `parameters` then has no ma."""

    @property
    def predictor(self) -> fractional.Predictor:
        (p, q), parameters = self.order, self.parameters
        if self.mixing is not None:
            parameters = np.insert(parameters, p, np.zeros(q))
        return fractional.Predictor(
            fractional.coefficients(parameters, len(self.elements), (p, q)), (p, q), self.mixing
        )

    def unrestricted(self) -> "Solution":
        """With full matrices, from this solution with scalars. The loadings stay, since they are consistent."""
        p, q = self.order
        ar, ma, orders = np.split(self.parameters, [p, p + q])
        space = replace(fractional.space(list(self.space.names[p + q :]), (p, 0)), start=np.append(ar, orders))
        parameters, mixing = unrestricted.maximum(space, ma[:, None, None] * np.eye(len(self.elements)), self.values, p)
        return replace(self, space=space, parameters=parameters, mixing=mixing)

    def checked(self) -> "Solution":
        ar, ma, _ = np.split(self.parameters[:, None, None], [self.order[0], sum(self.order)])
        if not fractional.is_stable(ar):
            raise FitError("its autoregression is not stationary on these data; lower the order")
        if not fractional.is_stable(-(ma if self.mixing is None else self.mixing)):
            raise FitError("its moving average is not invertible on these data; lower the order, or make it scalar")
        return self

    def table(self, covariates: tuple[str, ...]) -> list[Parameter]:
        names = [*self.space.names, *(f"{name}{element}" for name in covariates for element in self.elements)]
        values = np.append(self.parameters, self.loadings)
        if self.mixing is None:
            errors = np.append(fractional.robust_errors(self.parameters, self.values, self.order), self.loading_errors)
        else:
            own, mixed = unrestricted.robust_errors(self.parameters, self.mixing, self.values, self.order[0])
            values, errors = np.append(values, self.mixing), np.concatenate([own, *self.loading_errors, mixed.ravel()])
            names += map("".join, product(lagged("ma", self.order[1]), self.elements, self.elements))
        return [Parameter(*row) for row in zip(names, values.tolist(), errors.tolist(), strict=True)]


def solve(sample: Sample, order: Order, elementwise: bool, start: Vector | None) -> Solution:
    """With scalar moving averages. Without a `start`, each model starts from a smaller one that it nests."""
    space = fractional.space([f"d{name}" for name in sample.elements] if elementwise else ["d"], order)
    if start is not None and len(start) != len(space.names):
        start = None
    if start is None and elementwise:
        start = solve(sample, order, False, None).parameters[np.minimum(np.arange(len(space.names)), sum(order))]
    elif start is None and max(order) > 1:
        lower = solve(sample, (min(order[0], 1), min(order[1], 1)), False, None)
        found = dict(zip(lower.space.names, lower.parameters, strict=True))
        start = np.array([found.get(name, 0.0) for name in space.names])

    def score(parameters: Vector) -> tuple[float, Vector]:
        """The loadings are at their best, so the gradient need not follow them."""
        with np.errstate(all="ignore"):
            try:
                return fractional.score(sample.regressed(parameters, order)[0], order)(parameters)
            except np.linalg.LinAlgError:
                return -np.inf, parameters

    parameters = maximise(score, space, start)
    return Solution(order, sample.elements, space, parameters, *sample.regressed(parameters, order))
