"""Margins x the correlation recursion, fitted in two steps (Engle 2002)."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.covariance.correlation.kernels import PLAIN, UNIT, expect
from filters.covariance.correlation.likelihood import Pass, long_run_correlation
from filters.covariance.correlation.search import MAX_PERSISTENCE, best_start, interior_peak
from filters.inference.likelihood import LogDensities, ParameterSpace, calibration, maximise
from filters.inference.mitisem import DRAWS
from filters.matrices import lower_triangle
from filters.model import Estimate, FitError, Progress
from filters.observation import History, Observation
from filters.parametric import ParametricModel, ParametricState
from filters.state import saved
from filters.variance.covariates import Covariates, covariate_names, covariate_path, fit_covariates
from filters.variance.equation import Equation, check_choice
from filters.variance.margins import Margins, fit_margins, margin_parameters

LARGEST_POSTERIOR = 100
"""Symbols. Each draw keeps a matrix of its own, and beyond this they would outweigh the rest of a book's state."""
_LARGEST_NARROW = 12
"""Symbols. A wider book's posterior has the fewest draws, and a calibrated likelihood."""
LARGEST_FULL_LIKELIHOOD = 40

_DYNAMIC = ParameterSpace(
    ("a", "b"), np.array([0.02, 0.95]), np.zeros(2), np.ones(2), np.ones((1, 2)), np.array([MAX_PERSISTENCE])
)
_CONSTANT = ParameterSpace((), np.empty(0), np.empty(0), np.empty(0))
_SECOND_STEP_ONLY = ("bic", "log_marginal_likelihood")


@saved("correlation")
@dataclass(frozen=True)
class CorrelationContext:
    margins: Margins
    covariates: Covariates | None
    target: Vector
    """The long-run correlations, as a lower triangle."""
    freedom: float
    """How many returns one observation is worth: 1, or the degrees of freedom of a realized covariance."""
    calibration: float | None = field(default=None, kw_only=True)
    """What a composite or a wide book's log-likelihood is multiplied by in the posterior, in place of `freedom`."""

    @property
    def symbols(self) -> int:
        return len(self.margins.scales)


CorrelationState: TypeAlias = ParametricState[CorrelationContext]


class Shift(NamedTuple):
    """What a covariate adds to each draw's Q: sizes (n, T) times the outer product of loadings (n, k)."""

    sizes: Matrix
    loadings: Matrix


_NO_SHIFT = Shift(np.empty((0, 0)), np.empty((0, 0)))


@dataclass(frozen=True, kw_only=True)
class CorrelationModel(ParametricModel[CorrelationContext]):
    """A row of inputs is the standardised root, flattened, and then the covariates."""

    scaling: ClassVar[int] = PLAIN
    dynamic: ClassVar[bool] = True
    shifted: ClassVar[bool] = False

    likelihood: Literal["auto", "full", "composite"] = "auto"
    shrinkage: float | None = None
    """Of the long-run correlations towards their mean. None estimates it, where the sample is short for the book."""
    covariate: str | tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("likelihood", self.likelihood, ("auto", "full", "composite"))
        if self.shrinkage is not None and not 0 <= self.shrinkage <= 1:
            raise ValueError("shrinkage must lie between 0 and 1")
        self.covariates()

    @abstractmethod
    def margin_equation(self, symbols: int) -> Equation: ...

    @abstractmethod
    def moves(self, history: History) -> Matrix:
        """(T, k) what the margins are fitted to."""

    @abstractmethod
    def roots(self, history: History, margins: Margins) -> Array:
        """(T, m, k) in the units of the data."""

    @abstractmethod
    def whole_likelihood(self, history: History, quasi: float) -> tuple[float | None, dict[str, float]]:
        """The log-likelihood, if there is one, and statistics, from the sum of -(log|H| + tr(H^-1 C)) / 2."""

    def freedom(self, moves: Matrix, variances: Matrix) -> float:
        return 1.0

    def past_shift(self, context: CorrelationContext, draws: Matrix, recursions: Matrix, values: Matrix) -> Shift:
        """Through the (T, covariates) values. It moves on, in place, whatever follows P in `recursions`."""
        return _NO_SHIFT

    def future_shift(self, state: CorrelationState, path: Matrix) -> Shift:
        return _NO_SHIFT

    def covariates(self) -> tuple[str, ...]:
        return covariate_names(self.covariate)

    def refusal(self, symbols: int) -> str | None:
        if self.likelihood == "full" and symbols > 100:
            return 'the full likelihood serves up to 100 symbols; set likelihood = "composite"'
        return None

    def is_composite(self, symbols: int) -> bool:
        return symbols > {"auto": LARGEST_FULL_LIKELIHOOD, "full": np.inf, "composite": 2}[self.likelihood]

    def prepare(
        self, history: History, previous: CorrelationContext | None, random: Generator
    ) -> tuple[CorrelationContext, Array]:
        covariates, values = fit_covariates(self.covariates(), history)
        moves = self.moves(history)
        margins, variances = fit_margins(self.margin_equation(history.symbols), moves, values)
        roots, freedom = self.roots(history, margins) / np.sqrt(variances)[:, None], self.freedom(moves, variances)
        fed = roots / np.maximum(np.linalg.norm(roots, axis=1, keepdims=True), 1e-6) if self.scaling == UNIT else roots
        target = lower_triangle(long_run_correlation(fed, len(history) * freedom, self.shrinkage))
        context = CorrelationContext(margins, covariates, target, freedom)
        inputs = np.hstack([roots.reshape(len(roots), -1), values])
        if self.inference == "mitisem" and self._is_wide(history.symbols):
            peak = self.search(context, inputs, None)
            weight = calibration(self.log_densities(context, inputs), self.space(context), peak)
            context = replace(context, calibration=weight or freedom)
        return context, inputs

    def observe(
        self, context: CorrelationContext, observation: Observation, random: Generator
    ) -> tuple[CorrelationContext, Array]:
        equation, covariates, values = self.margin_equation(context.symbols), context.covariates, np.empty((1, 0))
        if covariates:
            covariates, values = covariates.observe(equation.covariates, observation)
        interval = History([observation])
        margins, variances = context.margins.advance(equation, self.moves(interval), values)
        roots = self.roots(interval, margins) / np.sqrt(variances)
        inputs = np.concatenate([roots.reshape(1, -1), values], axis=1)
        return replace(context, margins=margins, covariates=covariates), inputs

    def space(self, context: CorrelationContext) -> ParameterSpace:
        return _DYNAMIC if self.is_dynamic(context) else _CONSTANT

    def is_dynamic(self, context: CorrelationContext) -> bool:
        return self.dynamic and context.symbols > 1

    def dynamics(self, context: CorrelationContext, draws: Matrix) -> Matrix:
        """(n, 2) a and b."""
        return np.ascontiguousarray(draws[:, :2]) if self.is_dynamic(context) else np.zeros((len(draws), 2))

    def start(self, context: CorrelationContext, draws: Matrix) -> Array:
        return np.tile(context.target, (len(draws), 1))

    def advance(
        self, context: CorrelationContext, draws: Matrix, recursions: Array, inputs: Array
    ) -> tuple[Matrix, Array]:
        run = self._pass(context, draws, recursions, inputs)
        if not self.is_composite(context.symbols):
            densities, recursions = run.full()
            return (context.calibration or context.freedom) * densities, recursions
        if context.calibration is None:  # Only a posterior reads the densities.
            return np.zeros((len(draws), len(inputs))), run.unscored()
        return context.calibration * run.composite(), run.unscored()

    def log_densities(self, context: CorrelationContext, inputs: Array) -> LogDensities:
        def log_densities(draws: Matrix) -> Matrix:
            run = self._pass(context, draws, self.start(context, draws), inputs)
            return run.composite() if self.is_composite(context.symbols) else run.full()[0]

        return log_densities

    def search(self, context: CorrelationContext, inputs: Array, start: Vector | None) -> Vector:
        space = self.space(context)
        if not space.names:
            return space.start
        if self.is_dynamic(context):
            log_densities = self.log_densities(context, inputs)
            start = best_start(log_densities, space.start[2:])
            if len(start) == 2 and (peak := interior_peak(log_densities, start)) is not None:
                return peak
        return maximise(self.score(context, inputs), space, start)

    def project(self, state: CorrelationState, steps: int) -> Array:
        context = state.context
        path = covariate_path(context.covariates, steps)
        variances = np.ascontiguousarray(context.margins.forecast(self.margin_equation(context.symbols), path))
        dynamics, shift = self.dynamics(context, state.draws), self.future_shift(state, path)
        return expect(dynamics, state.weights, context.target, state.recursions, *shift, variances)

    def fit(self, history: History, previous: CorrelationState | None, random: Generator) -> CorrelationState:
        sized = self._for_size(history.symbols)
        if sized.inference == "mitisem" and self._is_wide(history.symbols):
            # The peak forecasts a wide book nearly as well, so it stands in for a posterior that cannot be had.
            with suppress(FitError):
                return ParametricModel.fit(replace(sized, draws=self.draws or DRAWS[0]), history, previous, random)
            sized = self.without_posterior()
        return ParametricModel.fit(sized, history, previous, random)

    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[CorrelationState]:
        """The errors of the correlations' parameters take the margins as known. A wide book's posterior takes
        minutes, and is studied only if `draws` is given."""
        quick = self._is_wide(history.symbols) and self.draws is None
        sized = self.without_posterior() if quick else self._for_size(history.symbols)
        second = ParametricModel.estimate(sized, history, random, progress)
        context, equation, moves = second.state.context, self.margin_equation(history.symbols), self.moves(history)
        values = fit_covariates(self.covariates(), history)[1]
        variances = context.margins.rewound(equation).advance(equation, moves, values)[1]
        margins = margin_parameters(equation, context.margins, moves, context.covariates, values)
        parameters = [*second.parameters] + [
            replace(parameter, name=f"{parameter.name}[{position}]")
            for position, margin in enumerate(margins, 1)
            for parameter in margin
        ]
        statistics = {key: value for key, value in second.statistics.items() if key not in _SECOND_STEP_ONLY}
        assert second.log_likelihood is not None
        log_likelihood = None
        if self.is_composite(history.symbols):
            statistics["composite_log_likelihood"] = second.log_likelihood
        else:
            quasi = second.log_likelihood - 0.5 * float(np.log(variances).sum())
            log_likelihood, findings = self.whole_likelihood(history, quasi)
            statistics |= findings
        if log_likelihood is not None:
            count = len(parameters) + history.symbols * (history.symbols - 1) // 2
            statistics["bic"] = count * float(np.log(len(history))) - 2 * log_likelihood
        return Estimate(second.state, parameters, log_likelihood, statistics, {"volatility": np.sqrt(variances)})

    def drawn_covariates(self, state: CorrelationState, random: Generator) -> dict[str, float]:
        return state.context.covariates.draw(self.covariates(), random) if state.context.covariates else {}

    def _for_size(self, symbols: int) -> Self:
        """Itself, but without a posterior where it has nothing to learn, or the book is too wide for one."""
        if self._is_wide(symbols):
            served = self.dynamic and not self.shifted and symbols <= LARGEST_POSTERIOR
        else:
            served = symbols > 1 and (self.dynamic or self.shifted)
        return self if served else self.without_posterior()

    def _is_wide(self, symbols: int) -> bool:
        return symbols > _LARGEST_NARROW or self.is_composite(symbols)

    def _pass(self, context: CorrelationContext, draws: Matrix, recursions: Matrix, inputs: Matrix) -> Pass:
        width, shift = inputs.shape[1] - len(self.margin_equation(context.symbols).covariates), _NO_SHIFT
        roots = np.ascontiguousarray(inputs[:, :width]).reshape(len(inputs), -1, context.symbols)
        if self.shifted:
            recursions = recursions.copy()
            shift = self.past_shift(context, draws, recursions, inputs[:, width:])
        return Pass(self.scaling, self.dynamics(context, draws), context.target, recursions, roots, *shift)
