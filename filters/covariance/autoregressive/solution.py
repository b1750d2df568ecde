"""What follows from the peak of the quasi-likelihood: degrees of freedom, standard errors and the likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from filters.arrays import Matrix, Vector
from filters.covariance.autoregressive import wishart
from filters.covariance.autoregressive.likelihood import WIDEST_BLOCK, Likelihood
from filters.covariance.autoregressive.long_run import LongRun, MidasLikelihood
from filters.covariance.autoregressive.recursion import INTERCEPT, Recursion
from filters.covariance.autoregressive.search import Maximum, information, sandwich
from filters.matrices import from_lower_triangle
from filters.model import Parameter

RIDGE = 1e-9
"""Added to each variance, as a share of its mean, so that identical or constant series leave S definite."""


@dataclass(frozen=True)
class Solution:
    likelihood: Likelihood
    peak: Vector
    outer_products: bool
    """Whether every matrix is the outer product of a return."""
    long_run: LongRun | None = None
    """As it stands after the sample. `likelihood` is then that of the purged matrices."""
    jacobian: float = 0.0
    """What purging took from the mean quasi-likelihood."""
    midas: tuple[MidasLikelihood, Vector] | None = None
    """The joint likelihood, and the parameters of the long-run matrix at its peak."""

    @property
    def recursion(self) -> Recursion:
        return self.likelihood.dynamics.recursion

    @cached_property
    def freedom(self) -> float:
        """By maximum likelihood where there is a Wishart density, and by moments where there is none."""
        if self._log_determinants is not None:
            return wishart.freedom_by_likelihood(self._quasi, self._log_determinants, self._size)
        if self.outer_products:
            return 1.0
        return wishart.freedom_by_moments(self.likelihood.ratios(self.peak))

    @property
    def effective_freedom(self) -> float:
        """The weight at which the posterior is as wide as the sandwich variance (Ribatet, Cooley and Davison 2012).

        It equals `freedom` for Wishart matrices. Real ones have errors with a common factor and fat tails, and
        tell several times less about the parameters than their degrees of freedom claim.
        """
        hessian, spread = information(self.likelihood.score, self.likelihood.values, self.peak)
        if not (np.isfinite(hessian).all() and np.isfinite(spread).all()):
            return 1.0
        curvatures, directions = np.linalg.eigh(hessian)
        identified = curvatures > 1e-8 * curvatures[-1]
        excess = np.diag(directions.T @ spread @ directions)[identified] / curvatures[identified]
        return float(np.clip(1 / max(excess.mean(), 1e-12), 0.02, self.freedom)) if identified.any() else 1.0

    @cached_property
    def covariance(self) -> Matrix:
        """Of the estimates, those of `midas` last."""
        problem, shape = self.midas or (self.likelihood, np.empty(0))
        return sandwich(problem.score, problem.values, np.append(self.peak, shape), len(self.likelihood.inputs))

    def restricted(self, significance: float) -> Recursion:
        """Without the spillovers whose robust t-test has a p-value above `significance`."""
        limits = -ndtri(significance / 2) * np.sqrt(np.abs(self.covariance.diagonal()))
        tested = zip(self.recursion.cells, np.abs(self.peak) < limits[: len(self.peak)], strict=True)
        zeros = tuple(cell for cell, small in tested if small and cell[0] != INTERCEPT and cell[1] != cell[2])
        return replace(self.recursion, zeros=zeros)

    def parameters(self, factors: Vector | float = 1.0) -> list[Parameter]:
        """With robust errors, each multiplied by its factor; and last the degrees of freedom, if they are free."""
        shape = self.midas[1] if self.midas else np.empty(0)
        names = (*self.recursion.names, *(self.midas[0].space.names if self.midas else ()))
        values, errors = np.append(self.peak, shape) * factors, np.sqrt(np.abs(self.covariance.diagonal())) * factors
        parameters = [
            Parameter(name, float(value), float(error) if np.isfinite(error) else None)
            for name, value, error in zip(names, values, errors, strict=True)
        ]
        if not self.outer_products:
            parameters.append(Parameter("freedom", self.freedom, self._freedom_error()))
        return parameters

    def log_likelihood(self, scales: Vector) -> float | None:
        """In the units of the data: of the realized covariances, or of the returns whose outer products they are."""
        jacobian = self.jacobian - np.log(scales).sum()
        if self._log_determinants is not None:
            densities = wishart.log_densities(self._quasi, self._log_determinants, self._size, self.freedom)
            return float((densities + (self._size + 1) * jacobian).sum())
        if self.outer_products and self._size <= WIDEST_BLOCK:
            return float((self._quasi + jacobian - self._size / 2 * np.log(2 * np.pi)).sum())
        return None

    def _freedom_error(self) -> float | None:
        """The degrees of freedom are orthogonal to the mean, so their sandwich stands alone."""
        if self._log_determinants is None:
            return None
        scores, nearby = (
            wishart.freedom_scores(self._quasi, self._log_determinants, self._size, self.freedom + step)
            for step in (0, 1e-4)
        )
        return float(np.linalg.norm(scores) / ((scores - nearby).sum() / 1e-4))

    @property
    def _size(self) -> int:
        return self.likelihood.dynamics.recursion.size

    @cached_property
    def _quasi(self) -> Vector:
        return self.likelihood.values(self.peak[None])[0]

    @cached_property
    def _log_determinants(self) -> Vector | None:
        """Of each R; None where the likelihood is composite or one of them is singular."""
        if self.outer_products or self._size > WIDEST_BLOCK:
            return None
        matrices = from_lower_triangle(self.likelihood.inputs[:, : self.likelihood.dynamics.recursion.elements])
        return np.linalg.slogdet(matrices)[1] if wishart.has_density(matrices, 100 * RIDGE) else None


def lowest_bic(peaks: list[Maximum], outer_products: bool) -> Solution:
    """Among the peaks of several recursions on one sample."""
    best = max(peaks, key=lambda peak: peak.value)
    length = len(best.likelihood.inputs)
    # The degrees of freedom hardly move with the order, and one value keeps quasi-likelihoods comparable.
    weight = length * Solution(best.likelihood, best.parameters, outer_products).freedom
    chosen = min(peaks, key=lambda peak: len(peak.parameters) * np.log(length) - 2 * weight * peak.value)
    return Solution(chosen.likelihood, chosen.parameters, outer_products)
