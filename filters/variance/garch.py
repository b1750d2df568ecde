"""A portfolio's return as a variance recursion x a distribution x an optional level driven by covariates."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Generic, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.inference.likelihood import ParameterSpace, Score
from filters.model import Estimate, FitError, Progress
from filters.observation import History, Observation
from filters.parametric import ParametricModel, ParametricState
from filters.risk.distributions import sample
from filters.state import saved
from filters.variance.covariates import Covariates, covariate_names, covariate_path, fit_covariates
from filters.variance.equation import FAMILIES, Distribution, Dynamics, Equation, check_choice, check_order
from filters.variance.margins import NO_MEASURES
from filters.variance.paths import horizon_quantiles
from filters.variance.recursions import MEAN, STILL, begin, expect, law_of, return_log_densities, sweep

_FEWEST_MOVES = 30


@saved("variance_sample")
@dataclass(frozen=True)
class Sample:
    scale: float
    """The root mean square that returns are divided by."""
    facts: Vector
    covariates: Covariates | None


Context = TypeVar("Context", bound=Sample)
Runs: TypeAlias = Sequence[Sequence[Observation]]
"""For each of several series, its next T intervals."""


def stacked(runs: Runs, name: Literal["returns", "realized"]) -> Array:
    """(len(runs), T, 1)"""
    if isinstance(runs[0], History):
        rows = [getattr(run, name) for run in runs]
    else:
        rows = [getattr(observation, name).item() for run in runs for observation in run]
    return np.array(rows).reshape(len(runs), -1, 1)


@dataclass(frozen=True, kw_only=True)
class VarianceModel(ParametricModel[Context], Generic[Context]):
    """What models of one series share, whether or not they read its realized variance."""

    scope = "portfolio"

    distribution: Distribution = "skewed-t"
    mean: Literal["zero", "constant"] = "zero"
    covariate: str | tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("distribution", self.distribution, FAMILIES)
        check_choice("mean", self.mean, ("zero", "constant"))
        self.covariates()

    @cached_property
    @abstractmethod
    def equation(self) -> Equation: ...

    def covariates(self) -> tuple[str, ...]:
        return covariate_names(self.covariate)

    def coefficients(self, context: Context, draws: Matrix) -> Matrix:
        return self._coefficients(context.facts, draws)

    def space(self, context: Context) -> ParameterSpace:
        return self.equation.space

    def score(self, context: Context, inputs: Array) -> Score:
        return self.equation.score(context.facts, inputs)

    def search(self, context: Context, inputs: Array, start: Vector | None) -> Vector:
        """Never from the last maximum: that of a short, calm sample may be a local one, with no reaction to news."""
        return self.equation.search(context.facts, inputs)

    def start(self, context: Context, draws: Matrix) -> Array:
        return begin(self.equation.form, self.coefficients(context, draws))

    def advance(self, context: Context, draws: Matrix, recursions: Array, inputs: Array) -> tuple[Matrix, Array]:
        form, coefficients = self.equation.form, self.coefficients(context, draws)
        variances, recursions = sweep(form, coefficients, recursions, inputs[None])
        return return_log_densities(form, coefficients, variances, inputs), recursions

    def observe(self, context: Context, observation: Observation, random: Generator) -> tuple[Context, Array]:
        return self.observe_through(context, [observation], ())

    def observe_through(
        self, context: Context, observations: Sequence[Observation], randoms: Iterable[Generator]
    ) -> tuple[Context, Array]:
        (context,), inputs = self.observe_each([context], [observations])
        return context, inputs[0]

    def observe_each(self, contexts: Sequence[Context], runs: Runs) -> tuple[Sequence[Context], Array]:
        """The contexts with their covariates moved on, and the (len(contexts), T, columns) inputs."""
        inputs = self.scaled(contexts, runs)
        if not self.equation.covariates:
            return contexts, inputs
        moved, values = zip(*map(self._covariates_through, contexts, runs), strict=True)
        return moved, np.concatenate([inputs, values], axis=2)

    def scaled(self, contexts: Sequence[Context], runs: Runs) -> Array:
        """The inputs that come before the covariates."""
        return stacked(runs, "returns") / np.array([context.scale for context in contexts])[:, None, None]

    def update(
        self, state: ParametricState[Context], observation: Observation, random: Generator
    ) -> ParametricState[Context]:
        if self.inference != "likelihood":
            return super().update(state, observation, random)
        return self._swept([state], [[observation]])[0]

    def update_through(
        self, state: ParametricState[Context], observations: Sequence[Observation], randoms: Iterable[Generator]
    ) -> ParametricState[Context]:
        if self.inference != "likelihood" or not observations:
            return super().update_through(state, observations, randoms)
        return self._swept([state], [observations])[0]

    def update_each(
        self,
        states: Sequence[ParametricState[Context]],
        observations: Sequence[Observation],
        randoms: Iterable[Generator],
    ) -> list[ParametricState[Context]]:
        if self.inference != "likelihood":
            return super().update_each(states, observations, randoms)
        return self._swept(states, [[observation] for observation in observations])

    def refilter_each(
        self,
        states: Sequence[ParametricState[Context]],
        pasts: Sequence[History],
        randoms: Iterable[Iterable[Generator]],
    ) -> list[ParametricState[Context]]:
        if self.inference != "likelihood" or not pasts[0]:
            return super().refilter_each(states, pasts, randoms)
        return self._swept(states, pasts)

    def variances_through(
        self, state: ParametricState[Context], observations: Sequence[Observation], randoms: Iterable[Generator]
    ) -> Array:
        if self.inference != "likelihood" or self.equation.covariates or not observations:
            return super().variances_through(state, observations, randoms)
        before, after = sweep(self.equation.form, *self._stacked([state]), self.scaled([state.context], [observations]))
        return np.append(before[0, 1:], after[0, 1]) * state.context.scale**2

    def project(self, state: ParametricState[Context], steps: int) -> Array:
        variances = self._expected([state], covariate_path(state.context.covariates, steps))
        return (state.weights.dot(variances) * state.context.scale**2).reshape(-1, 1, 1)

    def forecast_each(self, states: Sequence[ParametricState[Context]], steps: int) -> Array:
        if self.inference != "likelihood" or self.equation.covariates:
            return super().forecast_each(states, steps)
        squares = np.array([[state.context.scale**2] for state in states])
        return (self._expected(states, covariate_path(None, steps)) * squares)[:, :, None, None]

    def expected_measures(
        self, states: Sequence[ParametricState[Context]], coefficients: Matrix, covariates: Matrix
    ) -> Array:
        """As `expect` takes them. What grows with the variance may be moved into `coefficients` instead."""
        return NO_MEASURES

    def units(self, context: Context) -> tuple[Vector | float, float]:
        factors = self.equation.units(context.scale, 1.0, context.covariates)
        return factors, -math.log(context.scale) * (1 - context.facts[STILL])

    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[ParametricState[Context]]:
        estimate = super().estimate(history, random, progress)
        context, inputs = self.prepare(history, None, random)
        row = self.average(estimate.state)
        law, volatility = law_of(self.equation.form, row), np.sqrt(self.equation.variances(row[None], inputs).T)
        statistics = {"degrees_of_freedom": law.degrees} if law.degrees else {}
        if not self.equation.measures:
            statistics["persistence"] = self.equation.persistence(row)
        parameters, volatility = list(estimate.parameters), volatility * context.scale
        if (self.distribution, self.mean, self.inference) == ("laplace", "constant", "likelihood"):
            # The likelihood has a kink at every return, so its curvature in the mean says nothing.
            parameters[0] = replace(parameters[0], error=float((2 / volatility**2).sum() ** -0.5))
        statistics, series = {**estimate.statistics, **statistics}, {"volatility": volatility}
        return replace(estimate, parameters=parameters, statistics=statistics, series=series)

    def average(self, state: ParametricState[Context]) -> Vector:
        """The row of coefficients at the estimate, or at the posterior mean."""
        return self.coefficients(state.context, (state.weights @ state.draws)[None])[0]

    def survey(self, history: History) -> tuple[Sample, Matrix]:
        """The sample, and its scaled returns beside its covariates."""
        if history.symbols != 1:
            raise FitError(f"this is a model of one series, and the data hold {history.symbols}")
        returns = history.returns[:, 0]
        scale = math.sqrt(returns @ returns / len(returns))
        if np.ptp(returns) == 0:
            raise FitError("the returns do not vary")
        if (moved := np.count_nonzero(returns)) < min(_FEWEST_MOVES, len(returns)):
            raise FitError(f"only {moved} of {len(returns)} returns are not zero, and it needs {_FEWEST_MOVES}")
        covariates, values = fit_covariates(self.covariates(), history)
        return Sample(scale, self.equation.facts(returns / scale), covariates), np.column_stack(
            [returns / scale, values]
        )

    def draw_return(self, state: ParametricState[Context], random: Generator) -> tuple[Vector, Observation]:
        """A standardised return, (1,), and the interval that has it."""
        context, row = state.context, self.average(state)
        shock = sample(law_of(self.equation.form, row), 1, random)
        returns = (shock != 0) * (row[MEAN] * context.scale + shock * np.sqrt(self.forecast(state, 1)[0, 0]))
        covariates = context.covariates.draw(self.covariates(), random) if context.covariates else {}
        return shock, Observation(returns, None, covariates)

    def _swept(self, states: Sequence[ParametricState[Context]], runs: Runs) -> list[ParametricState[Context]]:
        """Single estimates have no use for the density, and go through the recursion as the rows of one matrix."""
        contexts, inputs = self.observe_each([state.context for state in states], runs)
        _, after = sweep(self.equation.form, *self._stacked(states), inputs)
        return [
            ParametricState(context, state.mode, state.draws, state.weights, recursion)
            for context, state, recursion in zip(contexts, states, after[:, None], strict=True)
        ]

    def _covariates_through(self, context: Context, run: Sequence[Observation]) -> tuple[Context, Matrix]:
        covariates, rows = context.covariates, []
        assert covariates is not None
        for observation in run:
            covariates, values = covariates.observe(self.equation.covariates, observation)
            rows.append(values)
        return replace(context, covariates=covariates), np.concatenate(rows)

    def _coefficients(self, facts: Array, draws: Matrix) -> Matrix:
        """The parameters of a measure's own equation, if any, come last and are left out."""
        return self.equation.coefficients(draws[:, : len(self.equation.free)], facts)

    def _stacked(self, states: Sequence[ParametricState[Context]]) -> tuple[Matrix, Matrix]:
        """The coefficients and recursions of one state's draws, or of many states with one draw each."""
        facts, draws = np.array([state.context.facts for state in states]), [state.draws for state in states]
        return self._coefficients(facts, np.concatenate(draws)), np.concatenate([state.recursions for state in states])

    def _expected(self, states: Sequence[ParametricState[Context]], covariates: Matrix) -> Matrix:
        coefficients, recursions = self._stacked(states)
        measures = self.expected_measures(states, coefficients, covariates)
        return expect(self.equation.form, coefficients, recursions, measures, covariates)


@dataclass(frozen=True, kw_only=True)
class Garch(VarianceModel[Sample]):
    """GARCH(p, q) (Bollerslev 1986). With one lag of each,

        h[t + 1] = omega + alpha e[t]^2 + beta h[t]

    where e is the return less its mean and h its variance. Covariates x multiply the variance by exp(kappa' x), and
    the recursion runs on what is left.
    """

    dynamics: ClassVar[Dynamics] = "garch"

    order: tuple[int, int] = (1, 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_order(self.order)

    @cached_property
    def equation(self) -> Equation:
        constant_mean, order = self.mean == "constant", check_order(self.order)
        return Equation(self.dynamics, self.distribution, constant_mean, order, covariates=self.covariates())

    def prepare(self, history: History, previous: Sample | None, random: Generator) -> tuple[Sample, Array]:
        return self.survey(history)

    def quantiles(self, state: ParametricState[Sample], horizon: int, random: Generator) -> Array | None:
        if self.distribution == "empirical":
            return None
        return horizon_quantiles(self.equation.form, self.average(state), horizon, random)

    def draw(self, state: ParametricState[Sample], random: Generator) -> Observation:
        return self.draw_return(state, random)[1]


class Gjr(Garch):
    """GJR-GARCH (Glosten, Jagannathan and Runkle 1993): a fall moves the variance by another amount than a rise.

        h[t + 1] = omega + (alpha + gamma 1(e[t] < 0)) e[t]^2 + beta h[t]

    The rest is as in `Garch`. With a covariate it is the Spline-GARCH-X of Opschoor (2013).
    """

    dynamics = "gjr"


class Gas(Garch):
    """The score-driven model of Creal, Koopman and Lucas (2013), in which fat tails discount an outlier.

        h[t + 1] = omega + alpha s[t] + beta h[t],    s = -h z f'(z) / f(z)

    h is the variance, z the standardised return and f its density. For a normal f this is `Garch`.
    """

    dynamics = "gas"
