"""The effect of order flow and announcements on intraday returns and their variance."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from filters.arrays import Array, Flags, Matrix, Vector
from filters.compiled import kernel
from filters.inference.likelihood import ParameterSpace
from filters.model import Estimate, FitError, Progress
from filters.observation import History, Observation
from filters.parametric import ParametricModel, ParametricState
from filters.state import saved
from filters.variance.covariates import covariate_names

TIME_OF_DAY = "time_of_day:next"
"""The covariate that says where in the trading day the coming interval lies, from 0 to 1."""

_FIXED = ("mean", "level", "alpha", "beta")
_LEAST_VALUES = 5
"""A term that is zero in all but fewer intervals could fit those exactly, and is left out."""
_KEPT_ROWS = 128
_MOST_LAGS, _MOST_HARMONICS = 20, 10


@saved("intraday_design")
@dataclass(frozen=True)
class Design:
    """A row is an interval's return, then its covariates. A term is a column of x or z."""

    scales: Vector
    """What each element of a row is divided by."""
    recent: Matrix
    """The last rows, oldest first."""
    rows: Matrix
    """Rows from all over the sample, which stand for an interval yet to come."""
    kept: Flags
    """Which terms the sample can estimate."""
    centres: Vector
    lowest: Vector
    highest: Vector
    """With `lowest`, the range of each kept term in the sample: a loading says nothing of values beyond it."""
    terms: Matrix
    """The kept terms of intervals from all over the sample."""
    cuts: Vector | None = None
    """The values of the state above which each higher regime begins."""


@dataclass(frozen=True, kw_only=True)
class IntradaySplineGarch(ParametricModel[Design]):
    """The intraday Spline-GARCH of Opschoor (2013, eq. 3.6), with mean and variance estimated together.

        return = b'x + sqrt(g tau) u,   tau = level exp(c'z),   g a GARCH(1,1) with mean one

    x holds past returns, news and controls; z holds the size of the news, the controls and a time-of-day pattern. So
    news can move volatility for as long as its lags say, and no longer. The likelihood is the normal one.
    """

    scope = "portfolio"

    minimum_history: int = 200
    news: str | tuple[str, ...] = "unexpected_flow:*"
    """Signed series, such as order flow and surprises. The mean takes them as they are, the variance their size."""
    controls: str | tuple[str, ...] = ()
    """Series that both equations take as they are, such as sidedness."""
    state: str | tuple[str, ...] | None = None
    """A series, such as 1 in a recession and else 0, on whose last value the effects of news depend."""
    regimes: tuple[float, ...] = ()
    """Quantiles that cut the state into regimes, each with effects of its own. The state may then be several series,
    such as the dispersions of analysts' forecasts, which are standardised and added (Opschoor 2013, eq. 3.10)."""
    lags: tuple[int, ...] = (1,)
    """Of news and controls. 0 explains an interval by its own news (Opschoor 2013); a forecast averages over it."""
    return_lags: int = 1
    harmonics: int = 2
    """Pairs of sines and cosines of the time of day."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.covariates()
        if not self.lags or len(set(self.lags)) < len(self.lags) or not set(self.lags) <= set(range(_MOST_LAGS + 1)):
            raise ValueError(f"lags must be a list of different whole numbers from 0 to {_MOST_LAGS}")
        if self.regimes and not (self._states and (np.diff([0, *self.regimes, 1]) > 0).all()):
            raise ValueError("regimes must be rising quantiles between 0 and 1, like [0.3, 0.7], of a state")
        if len(self._states) > 1 and not self.regimes:
            raise ValueError("a state of several series needs regimes, like [0.3, 0.7]")
        if self.return_lags not in range(_MOST_LAGS + 1):
            raise ValueError(f"return_lags must be from 0 to {_MOST_LAGS}")
        if self.harmonics not in range(_MOST_HARMONICS + 1):
            raise ValueError(f"harmonics must be from 0 to {_MOST_HARMONICS}")

    def covariates(self) -> tuple[str, ...]:
        others = [*self._states, *[TIME_OF_DAY] * bool(self.harmonics)]
        return covariate_names([*covariate_names(self.news), *covariate_names(self.controls), *others])

    def prepare(self, history: History, previous: Design | None, random: Generator) -> tuple[Design, Array]:
        if history.symbols != 1:
            raise FitError(f"this is a model of one series, and the data hold {history.symbols}")
        if np.ptp(history.returns) == 0:
            raise FitError("the returns do not vary")
        if missing := [name for name in self._columns if np.isnan(history.covariate(name)).all()]:
            raise FitError(f"no input supplies {', '.join(missing)}; order flow needs trades, and not only quotes")
        rows = np.array([self._row(observation) for observation in history])
        scales = self._scales(rows)
        rows /= scales
        padded = np.vstack([np.zeros((self._memory, rows.shape[1])), rows])
        cuts = self._cuts(history, rows)
        terms = self._terms(sliding_window_view(padded, self._memory + 1, axis=0).transpose(0, 2, 1), cuts)
        kept = (np.count_nonzero(terms, axis=0) >= _LEAST_VALUES) & (np.ptp(terms[self._memory :], axis=0) > 1e-9)
        centres = terms[:, kept].mean(axis=0)
        terms = terms[:, kept] - centres
        spread = np.linspace(0, len(rows) - 1, _KEPT_ROWS).astype(int)
        recent, ranges = padded[-self._memory :], (terms.min(axis=0), terms.max(axis=0))
        design = Design(scales, recent, rows[spread], kept, centres, *ranges, terms[spread], cuts)
        return design, np.column_stack([rows[:, 0], terms])

    def observe(self, context: Design, observation: Observation, random: Generator) -> tuple[Design, Array]:
        row = (np.array(self._row(observation)) / context.scales)[None]
        inputs = np.column_stack([row[:, 0], self._next_terms(context, row)])
        return replace(context, recent=np.vstack([context.recent[1:], row])), inputs

    def space(self, context: Design) -> ParameterSpace:
        names = [name for name, kept in zip(self._names, context.kept, strict=True) if kept]
        free = np.ones(len(names))
        return ParameterSpace(
            (*_FIXED, *names),
            np.array([0.0, 1.0, 0.05, 0.85, *0 * free]),
            np.array([-1.0, 1e-3, 0.0, 0.0, *-3 * free]),
            np.array([1.0, 10.0, 1.0, 1.0, *3 * free]),
            np.array([[0.0, 0.0, 1.0, 1.0, *0 * free]]),
            np.array([0.999]),
        )

    def start(self, context: Design, draws: Matrix) -> Array:
        return np.ones(len(draws))

    def advance(self, context: Design, draws: Matrix, recursions: Array, inputs: Array) -> tuple[Matrix, Array]:
        means, levels = self._moments(context, draws, inputs[:, 1:])
        squares = (inputs[:, 0] - means) ** 2 / levels
        path = _unit_garch(draws[:, 2].copy(), draws[:, 3].copy(), recursions.copy(), squares)
        return -(np.log(2 * math.pi * levels * path[:, :-1]) + squares / path[:, :-1]) / 2, path[:, -1].copy()

    def project(self, state: ParametricState[Design], steps: int) -> Array:
        """Mean squares. What is not yet known is averaged over: the coming news, and past one step everything."""
        design, draws = state.context, state.draws
        units = 1 + (state.recursions - 1)[:, None] * (draws[:, 2] + draws[:, 3])[:, None] ** np.arange(steps)
        coming = self._next_terms(design, design.rows if 0 in self.lags else design.rows[:1])
        for columns, terms in ((slice(1), coming), (slice(1, None), design.terms))[:steps]:
            means, levels = self._moments(design, draws, terms)
            units[:, columns] = units[:, columns] * levels.mean(axis=1)[:, None] + (means**2).mean(axis=1)[:, None]
        return (state.weights @ units * design.scales[0] ** 2).reshape(-1, 1, 1)

    def units(self, context: Design) -> tuple[Vector | float, float]:
        """Effects are those of news of its usual size, or of a control's standard deviation."""
        scale = context.scales[0]
        factors = np.array([scale if name.startswith("mean: ") else 1.0 for name in self._names])
        factors[: self.return_lags] = 1.0
        return np.array([scale, scale**2, 1.0, 1.0, *factors[context.kept]]), -math.log(scale)

    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[ParametricState[Design]]:
        estimate = super().estimate(history, random, progress)
        design, inputs = self.prepare(history, None, random)
        draw = (estimate.state.weights @ estimate.state.draws)[None]
        means, levels = self._moments(design, draw, inputs[:, 1:])
        errors = inputs[:, 0] - means
        units = _unit_garch(draw[:, 2].copy(), draw[:, 3].copy(), np.ones(1), errors**2 / levels)[:, :-1]
        statistics = {
            "persistence": float(draw[0, 2:4].sum()),
            "r_squared": float(1 - errors.var() / inputs[:, 0].var()),
        }
        series = {"volatility": np.sqrt(units * levels).T * design.scales[0]}
        return replace(estimate, statistics={**estimate.statistics, **statistics}, series=series)

    @cached_property
    def _columns(self) -> tuple[str, ...]:
        return self.covariates()

    @cached_property
    def _news(self) -> tuple[str, ...]:
        return covariate_names(self.news)

    @cached_property
    def _drivers(self) -> tuple[str, ...]:
        return self._news + covariate_names(self.controls)

    @cached_property
    def _states(self) -> tuple[str, ...]:
        return covariate_names(self.state or ())

    @property
    def _state_columns(self) -> slice:
        return slice(1 + len(self._drivers), 1 + len(self._drivers) + len(self._states))

    @property
    def _memory(self) -> int:
        return max(1, self.return_lags, *self.lags)

    @cached_property
    def _names(self) -> tuple[str, ...]:
        """Of the terms, in the order of `_terms`."""
        effects, states = [], [f"regime {number + 2}" for number in range(len(self.regimes))] or self._states
        for lag in self.lags:
            effects += [f"{name} lag {lag}" for name in self._drivers]
            effects += [f"{name} lag {lag} x {state}" for state in states for name in self._news]
        effects += states
        returns = [f"return lag {lag}" for lag in range(1, self.return_lags + 1)]
        waves = [f"{wave} {q}" for q in range(1, self.harmonics + 1) for wave in ("cosine", "sine")]
        return (*(f"mean: {name}" for name in returns + effects), *(f"variance: {name}" for name in effects + waves))

    @cached_property
    def _in_mean(self) -> Flags:
        return np.array([name.startswith("mean: ") for name in self._names], bool)

    def _row(self, observation: Observation) -> list[float]:
        return [observation.returns[0], *(observation.covariates.get(name, 0.0) for name in self._columns)]

    def _scales(self, rows: Matrix) -> Vector:
        """Returns and news by their root mean square, news where there is any; controls by their deviation."""
        news, drivers = slice(1, 1 + len(self._news)), slice(1 + len(self._news), 1 + len(self._drivers))
        scales = np.ones(rows.shape[1])
        scales[0] = np.sqrt((rows[:, 0] ** 2).mean())
        scales[news] = np.sqrt((rows[:, news] ** 2).sum(axis=0) / np.count_nonzero(rows[:, news], axis=0).clip(1))
        for part in (drivers, self._state_columns) if self.regimes else (drivers,):
            scales[part] = rows[:, part].std(axis=0) * (np.ptp(rows[:, part], axis=0) > 0)
        return np.where(scales > 0, scales, 1.0)

    def _cuts(self, history: History, rows: Matrix) -> Vector | None:
        if not self.regimes:
            return None
        known = np.isfinite([history.covariate(name) for name in self._states]).all(axis=0)
        if not known.any():
            raise FitError(f"{' and '.join(self._states)} are never known at the same close")
        return np.quantile(rows[known, self._state_columns].sum(axis=1), self.regimes, method="lower")

    def _terms(self, windows: Array, cuts: Vector | None) -> Matrix:
        """From (n, memory + 1, row) windows that end with the interval to explain, all (n, terms)."""
        news, drivers, before = len(self._news), len(self._drivers), windows[:, -2]
        state = before[:, self._state_columns]
        if cuts is not None:
            state = np.eye(len(cuts) + 1)[np.searchsorted(cuts, state.sum(axis=1)), 1:]

        def effects(size: bool) -> list[Matrix]:
            columns = []
            for lag in self.lags:
                row = windows[:, -1 - lag]
                signed = np.abs(row[:, 1 : 1 + news]) if size else row[:, 1 : 1 + news]
                columns += [signed, row[:, 1 + news : 1 + drivers], *(signed * one[:, None] for one in state.T)]
            return [*columns, state]

        angles = [2 * math.pi * q * before[:, -1:] for q in range(1, self.harmonics + 1)]
        waves = [wave(angle) for angle in angles for wave in (np.cos, np.sin)]
        return np.hstack([windows[:, -2::-1, 0][:, : self.return_lags], *effects(False), *effects(True), *waves])

    def _next_terms(self, design: Design, rows: Matrix) -> Matrix:
        """The kept terms of the next interval, if it had each of these rows."""
        windows = np.empty((len(rows), self._memory + 1, rows.shape[1]))
        windows[:, :-1], windows[:, -1] = design.recent, rows
        return (self._terms(windows, design.cuts)[:, design.kept] - design.centres).clip(design.lowest, design.highest)

    def _moments(self, design: Design, draws: Matrix, terms: Matrix) -> tuple[Matrix, Matrix]:
        """The (n, T) means and levels tau."""
        split, loadings = np.count_nonzero(design.kept & self._in_mean), draws[:, len(_FIXED) :]
        means = draws[:, :1] + loadings[:, :split] @ terms[:, :split].T
        return means, draws[:, 1:2] * np.exp(loadings[:, split:] @ terms[:, split:].T)


@kernel
def _unit_garch(alpha: Vector, beta: Vector, first: Vector, squares: Matrix) -> Matrix:
    """(n, T + 1) g before each of the (n, T) squared errors over tau, and after the last."""
    path = np.empty((len(squares), squares.shape[1] + 1))
    for n in range(len(squares)):
        path[n, 0] = first[n]
        for t in range(squares.shape[1]):
            path[n, t + 1] = 1 - alpha[n] - beta[n] + alpha[n] * squares[n, t] + beta[n] * path[n, t]
    return path
