"""One variance equation for each of k series, fitted one at a time and stepped together.

The series are called moves: returns, or the square roots of realized variances. A normal equation for the
second has the quasi-likelihood of a multiplicative error model (Engle 2002).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.inference.likelihood import robust_errors
from filters.matrices import floor_variances
from filters.model import FitError, Parameter
from filters.state import saved
from filters.variance.covariates import Covariates
from filters.variance.equation import Equation
from filters.variance.recursions import MEAN, OMEGA, begin, expect, sweep


@saved("variance_margins")
@dataclass(frozen=True)
class Margins:
    scales: Vector
    """(k,) the root mean square that each series is divided by."""
    coefficients: Matrix
    states: Matrix

    @classmethod
    def joined(cls, parts: Sequence["Margins"]) -> "Margins":
        fields = zip(*((part.scales, part.coefficients, part.states) for part in parts), strict=True)
        return cls(*map(np.concatenate, fields))

    @property
    def means(self) -> Vector:
        return self.coefficients[:, MEAN] * self.scales

    def rewound(self, equation: Equation) -> "Margins":
        """As before the first observation."""
        return Margins(self.scales, self.coefficients, begin(equation.form, self.coefficients))

    def advance(self, equation: Equation, moves: Matrix, covariates: Matrix) -> tuple["Margins", Matrix]:
        """The margins after (T, k) moves, and the (T, k) variances that those were forecast with."""
        inputs = _inputs(equation, moves / self.scales, covariates)
        variances, states = sweep(equation.form, self.coefficients, self.states, inputs)
        return Margins(self.scales, self.coefficients, states), variances.T * self.scales**2

    def forecast(self, equation: Equation, covariates: Matrix) -> Matrix:
        """(steps, k) variances, given the (steps, covariates) expected at the coming closes."""
        if equation.measures:
            return self._joint_forecast(equation, covariates) * self.scales**2
        return expect(equation.form, self.coefficients, self.states, NO_MEASURES, covariates).T * self.scales**2

    def _joint_forecast(self, equation: Equation, covariates: Matrix) -> Matrix:
        omega, beta = self.coefficients[:, OMEGA], self.coefficients[:, equation.beta]
        spillovers = self.coefficients[:, equation.theta : equation.kappa]
        levels = np.vstack([self.states[:, 0], np.exp(covariates[:-1] @ self.coefficients[:, equation.kappa :].T)])
        variances, g = np.empty_like(levels), self.states[:, 1]
        for step, level in enumerate(levels):
            variances[step] = level * g
            g = omega + spillovers @ variances[step] / level + beta * g
        return variances


NO_MEASURES = np.empty((1, 0, 0))


def fit_margins(equation: Equation, moves: Matrix, covariates: Matrix) -> tuple[Margins, Matrix]:
    """The margins at the end of the (T, k) moves, and the variances along the way."""
    squares = (moves**2).mean(axis=0)
    scales = np.sqrt(np.where(squares > 0, squares, floor_variances(squares)))
    rows = []
    for position, inputs in enumerate(_inputs(equation, moves / scales, covariates)):
        facts = equation.facts(inputs[:, 0])
        try:
            # A series that never moved has no maximum. It keeps the start values, so that the others can go on.
            best = equation.search(facts, inputs) if squares[position] > 0 else equation.space.start
        except FitError as error:
            raise type(error)(f"the variance of series {position + 1}: {error}") from error
        rows.append(equation.coefficients(best, facts))
    coefficients = np.array(rows)
    return Margins(scales, coefficients, begin(equation.form, coefficients)).advance(equation, moves, covariates)


def margin_parameters(
    equation: Equation, margins: Margins, moves: Matrix, outside: Covariates | None, covariates: Matrix
) -> list[list[Parameter]]:
    """For each series, the estimates in the units of the data, with robust standard errors."""
    measure_scales = margins.scales[: equation.measures] ** 2
    found = []
    series = _inputs(equation, moves / margins.scales, covariates)
    for scale, row, inputs in zip(margins.scales, margins.coefficients, series, strict=True):
        best = np.linalg.lstsq(equation.placement.T, row)[0].clip(equation.space.lower, equation.space.upper)
        errors = robust_errors(equation.log_densities(equation.facts(inputs[:, 0]), inputs), equation.space, best)
        factors = equation.units(scale, measure_scales, outside)
        found.append(
            [
                Parameter(name, float(value), float(error) if np.isfinite(error) else None)
                for name, value, error in zip(equation.space.names, best * factors, errors * factors, strict=True)
            ]
        )
    return found


def _inputs(equation: Equation, moves: Matrix, covariates: Matrix) -> Array:
    """(k, T, columns). The measures of a vector MEM are the realized variances of all its series."""
    inputs = np.empty((moves.shape[1], len(moves), 1 + equation.measures + covariates.shape[1]))
    inputs[:, :, 0] = moves.T
    if equation.measures:
        inputs[:, :, 1 : 1 + equation.measures] = moves**2
    if equation.covariates:
        inputs[:, :, 1 + equation.measures :] = covariates
    return inputs
