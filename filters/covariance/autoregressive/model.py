"""The matrix recursion as a model: what BEKK, CAW and their relatives have in common."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.covariance.autoregressive import kernels
from filters.covariance.autoregressive.likelihood import WIDEST_BLOCK, Dynamics, Likelihood
from filters.covariance.autoregressive.long_run import LongRun, congruent
from filters.covariance.autoregressive.moments import Moments
from filters.covariance.autoregressive.recursion import Cell, Form, Recursion
from filters.covariance.autoregressive.search import NestedFits, local_maximum, restricted_start
from filters.covariance.autoregressive.solution import RIDGE, Solution
from filters.covariance.autoregressive.wishart import draw_interval
from filters.inference.convergence import diagnosed
from filters.inference.likelihood import ParameterSpace
from filters.inference.mitisem import LARGEST_DIMENSION
from filters.matrices import floor_variances, from_lower_triangle, lower_triangle, outer, positions
from filters.model import Estimate, Progress
from filters.observation import History, Observation
from filters.parametric import ParametricModel, ParametricState
from filters.state import saved

_MOST_SYMBOLS = {"scalar": 200, "diagonal": 50, "full": 10}


@saved("caw")
@dataclass(frozen=True)
class CawContext:
    """Matrices are lower triangles, in units of the mean variances."""

    scales: Vector
    """(k,) the root of each mean variance."""
    target: Vector
    feedback: int
    windows: Matrix
    """(drivers, lags) the weight of each past matrix, newest first, in each driver."""
    recent: Matrix
    """(lags, elements) the past matrices."""
    peak: Vector
    freedom: float
    """Of the Wishart distribution."""
    effective_freedom: float
    """What the quasi-likelihood is multiplied by in the posterior."""
    long_run: LongRun | None = None
    zeros: tuple[Cell, ...] = ()


CawState: TypeAlias = ParametricState[CawContext]


@dataclass(frozen=True)
class Sample:
    scales: Vector
    triangles: Matrix
    outer_products: bool


@dataclass(frozen=True, kw_only=True)
class MatrixRecursion(ParametricModel[CawContext]):
    form: Form = "scalar"
    targeting: bool = True
    """Whether the intercept follows from the sample mean, or is estimated with the other parameters."""
    significance: float | None = None
    """In the full form, a level such as 0.01: the spillovers not significant at it are set to zero in a second fit."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.form not in get_args(Form):
            raise ValueError('form must be "scalar", "diagonal" or "full"')
        if self.significance is not None and (self.form != "full" or not 0 < self.significance < 1):
            raise ValueError('significance is a level between 0 and 1, and needs form = "full"')

    @property
    def target(self) -> Literal["returns", "realized"]:
        return "realized"

    @abstractmethod
    def lags(self) -> tuple[int, dict[str, range]]:
        """How many lags of S, and the past intervals that each driver is the mean of; 0 is the latest."""

    def refusal(self, symbols: int) -> str | None:
        if symbols > _MOST_SYMBOLS[self.form]:
            instead = "har-dcc or dcc" if self.form == "scalar" else 'form = "scalar"'
            return f"its {self.form} form serves up to {_MOST_SYMBOLS[self.form]} symbols; use {instead}"
        if symbols > WIDEST_BLOCK and not self.targeting:
            return f"without targeting it serves up to {WIDEST_BLOCK} symbols; set targeting = true"
        return None

    def fit(self, history: History, previous: CawState | None, random: Generator) -> CawState:
        if self.inference == "mitisem" and not self._has_posterior(history.symbols):
            return replace(self, inference="likelihood").fit(history, previous, random)
        return super().fit(history, previous, random)

    @diagnosed
    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[CawState]:
        sample = self._sample(history)
        solution = self._solution(sample, None)
        context = self._context(solution, sample.scales)
        progress(0.05)
        factors = (
            solution.midas[0].units(len(solution.peak), sample.scales) if solution.midas else self.units(context)[0]
        )
        parameters, log_likelihood = solution.parameters(factors), solution.log_likelihood(sample.scales)
        statistics = {"order_p": float(context.feedback), "order_q": float(len(context.recent))}
        if self.significance:
            statistics["zeros"] = float(len(context.zeros))
        if history.symbols <= WIDEST_BLOCK:
            statistics |= self.moments(context).radii()
        if log_likelihood is not None:
            # A target is estimated too, though not by this likelihood.
            targeted = self.targeting and not (solution.midas and solution.midas[0].free_intercept)
            count = len(parameters) + targeted * len(context.target)
            statistics["bic"] = count * float(np.log(len(history))) - 2 * log_likelihood
        if not self._has_posterior(history.symbols):
            state = self.at(solution.peak, context, solution.likelihood.inputs)
            return Estimate(state, parameters, log_likelihood, statistics)
        study = super().estimate(history, random, progress)
        # These two would be those of the weighted quasi-likelihood, which is no density.
        sampling = {
            key: value for key, value in study.statistics.items() if key not in ("bic", "log_marginal_likelihood")
        }
        sampling["effective_freedom"] = study.state.context.effective_freedom
        parameters[: len(study.parameters)] = study.parameters
        return Estimate(study.state, parameters, log_likelihood, statistics | sampling)

    def prepare(self, history: History, previous: CawContext | None, random: Generator) -> tuple[CawContext, Array]:
        sample = self._sample(history)
        solution = self._solution(sample, previous)
        return self._context(solution, sample.scales), solution.likelihood.inputs

    def observe(self, context: CawContext, observation: Observation, random: Generator) -> tuple[CawContext, Array]:
        triangle = lower_triangle(self._matrix(observation) / outer(context.scales)) + _ridge(len(context.scales))
        if long_run := context.long_run:
            purged = congruent(long_run.whitening, from_lower_triangle(triangle))
            triangle, long_run = lower_triangle(purged), long_run.after(triangle[None])
        recent = np.concatenate([triangle[None], context.recent[:-1]])
        sources = self.dynamics(context).sources((context.windows @ recent)[None])
        return replace(context, recent=recent, long_run=long_run), np.concatenate([triangle[None], sources], axis=1)

    def dynamics(self, context: CawContext) -> Dynamics:
        recursion = shape(self, len(context.scales), context.feedback, len(context.windows))
        return Dynamics(_with_zeros(recursion, context.zeros) if context.zeros else recursion, context.target)

    def moments(self, context: CawContext) -> Moments:
        """At the peak, in the units of `context`; with a long-run matrix, of the short-run part."""
        return Moments.of(self.dynamics(context), context.peak, context.windows, context.freedom)

    def space(self, context: CawContext) -> ParameterSpace:
        return self.dynamics(context).space(context.peak)

    def start(self, context: CawContext, draws: Matrix) -> Array:
        return self.dynamics(context).start(len(draws))

    def advance(self, context: CawContext, draws: Matrix, recursions: Array, inputs: Array) -> tuple[Matrix, Array]:
        values, recursions = self.dynamics(context).advance(draws, recursions, inputs)
        values *= context.effective_freedom
        return values, recursions

    def log_prior(self, context: CawContext, draws: Matrix) -> Vector:
        dynamics = self.dynamics(context)
        if not dynamics.needs_definite_intercept:
            return np.zeros(len(draws))
        smallest = np.linalg.eigvalsh([dynamics.implied_intercept(draw) for draw in draws])[:, 0]
        return np.where(smallest > 0, 0.0, -np.inf)

    def search(self, context: CawContext, inputs: Array, start: Vector | None) -> Vector:
        """`prepare` has found it, since the orders and the degrees of freedom depend on it."""
        return context.peak

    def units(self, context: CawContext) -> tuple[Vector | float, float]:
        return 1.0 if context.long_run else self.dynamics(context).recursion.units(context.scales), 0.0

    def project(self, state: CawState, steps: int) -> Array:
        context, dynamics = state.context, self.dynamics(state.context)
        if steps == 1:
            mean = state.weights @ state.recursions[None, :, : len(context.target)]
        elif self.form == "scalar" and self.targeting and context.feedback == len(context.recent) == 1:
            # The usual case needs no recursion: a deviation from the target fades by reaction + persistence.
            fading = np.vander(state.draws[:, 0] + state.draws[:, 1], steps, increasing=True)
            mean = (fading.T * state.weights) @ state.recursions
        else:
            drivers = np.zeros((steps, len(context.windows), len(context.target)))
            for step in range(1, min(steps + 1, len(context.recent))):
                drivers[step - 1] = context.windows[:, step:] @ context.recent[:-step]
            draws, weights, states = map(np.ascontiguousarray, (state.draws, state.weights, state.recursions))
            table, known = dynamics.recursion.table, dynamics.sources(drivers)
            mean = kernels.project(table, context.windows, dynamics.centre, draws, weights, states, known)
        forecasts = from_lower_triangle(mean + dynamics.centre)
        return (context.long_run.restore(forecasts) if context.long_run else forecasts) * outer(context.scales)

    def draw(self, state: CawState, random: Generator) -> Observation:
        return draw_interval(self.forecast(state, 1)[0], state.context.freedom, random)

    def _matrix(self, observation: Observation) -> Matrix:
        return observation.realized if self.target == "realized" else outer(observation.returns)

    def _sample(self, history: History) -> Sample:
        triangles = lower_triangle(history.realized if self.target == "realized" else outer(history.returns))
        variances = positions(history.symbols).diagonal()
        scales = np.sqrt(floor_variances(triangles[:, variances].mean(axis=0)))
        triangles /= lower_triangle(outer(scales))
        triangles += _ridge(history.symbols)
        return Sample(scales, triangles, self.target == "returns" or not history.measured.any())

    def _has_posterior(self, symbols: int) -> bool:
        """A wide book's posterior is so tight that its peak forecasts as well."""
        small = symbols <= WIDEST_BLOCK and len(shape(self, symbols).cells) <= LARGEST_DIMENSION
        return self.inference == "mitisem" and small

    def _windows(self, recursion: Recursion) -> Matrix:
        spans = [self.lags()[1][name] for name, _ in recursion.drivers]
        reach = max(span.stop for span in spans)
        return np.array([[(lag in span) / len(span) for lag in range(reach)] for span in spans])

    def _likelihood(self, recursion: Recursion, triangles: Matrix, target: Vector) -> Likelihood:
        dynamics, windows = Dynamics(recursion, target), self._windows(recursion)
        past = np.vstack([np.tile(target, (windows.shape[1] - 1, 1)), triangles])
        drivers = np.einsum("jl,tel->tje", windows[:, ::-1], sliding_window_view(past, windows.shape[1], axis=0))
        return Likelihood(dynamics, np.hstack([triangles, dynamics.sources(drivers)]))

    def _solution(self, sample: Sample, previous: CawContext | None) -> Solution:
        solution = self._solve(sample, previous)
        if self.significance is None or not (recursion := solution.restricted(self.significance)).zeros:
            return solution
        likelihood = replace(solution.likelihood, dynamics=replace(solution.likelihood.dynamics, recursion=recursion))
        start = restricted_start(likelihood, solution.recursion.loadings(solution.peak))
        return self._climb(sample, replace(solution, likelihood=likelihood, peak=start))

    def _climb(self, sample: Sample, start: Solution) -> Solution:
        """The nearest peak."""
        return replace(start, peak=local_maximum(start.likelihood, start.peak).parameters)

    def _solve(self, sample: Sample, previous: CawContext | None) -> Solution:
        return self._maximise(sample, sample.triangles.mean(axis=0), previous)

    def _maximise(self, sample: Sample, target: Vector, previous: CawContext | None) -> Solution:
        recursion = shape(self, len(sample.scales))
        fits = NestedFits(
            lambda nested: self._likelihood(nested, sample.triangles, target), *self._lowest_order(recursion)
        )
        # A scalar fit is quick from cold, and then owes nothing to an earlier sample.
        warm = previous and self.form != "scalar" and not previous.zeros and len(previous.peak) == len(recursion.cells)
        peak = fits.resume(recursion, previous.peak) if previous and warm else fits.peak(recursion)
        return Solution(peak.likelihood, peak.parameters, sample.outer_products)

    def _lowest_order(self, recursion: Recursion) -> tuple[int, int]:
        """The fewest drivers and lags of S among the nested recursions that are fitted on the way up."""
        return len(recursion.drivers), recursion.feedback

    def _context(self, solution: Solution, scales: Vector) -> CawContext:
        dynamics, inputs = solution.likelihood.dynamics, solution.likelihood.inputs
        windows = self._windows(dynamics.recursion)
        reach, elements = windows.shape[1], len(dynamics.target)
        recent = np.vstack([inputs[: -reach - 1 : -1, :elements], np.tile(dynamics.target, (reach, 1))])[:reach]
        freedom = solution.freedom
        effective = solution.effective_freedom if self._has_posterior(len(scales)) else freedom
        feedback, zeros = dynamics.recursion.feedback, dynamics.recursion.zeros
        return CawContext(
            scales,
            dynamics.target,
            feedback,
            windows,
            recent,
            solution.peak,
            freedom,
            effective,
            solution.long_run,
            zeros,
        )


@cache
def shape(model: MatrixRecursion, size: int, feedback: int | None = None, drivers: int | None = None) -> Recursion:
    """A model's recursion, by default with all its lags. Cached, because its table is slow to build."""
    most, named = model.lags()
    terms = tuple((name, size) for name in named)[:drivers]
    return Recursion(size, model.form, most if feedback is None else feedback, terms, model.targeting)


@lru_cache(maxsize=32)
def _with_zeros(recursion: Recursion, zeros: tuple[Cell, ...]) -> Recursion:
    """Bounded, since each refit may find others."""
    return replace(recursion, zeros=zeros)


@cache
def _ridge(size: int) -> Vector:
    return RIDGE * lower_triangle(np.eye(size))
