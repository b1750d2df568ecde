"""Common factors in the matrix logarithms of realized covariances."""

from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

import numpy as np
from numpy.random import Generator

from filters.arrays import Array, Matrix, Vector
from filters.covariance.transformed.factor_filter import LAGS, SPANS, FactorFilter, FactorParameters
from filters.covariance.transformed.factor_sampler import count_factors, starting_point, sweeps
from filters.covariance.transformed.transforms import (
    Scaling,
    element_names,
    exponential,
    logarithm_log_jacobian,
    to_logarithm,
)
from filters.inference.chains import autocorrelation_times, summarise
from filters.matrices import diagonal, outer
from filters.model import Estimate, FitError, Model, Parameter, Progress
from filters.observation import History, Observation
from filters.state import saved

_MOST_SYMBOLS = 50
_MOST_FACTORS = 8
_MOST_CHOSEN = 4
_MOST_SWEEPS = 20_000
_HORIZONS = (1, 2, 5, 10, 22, 66)
"""Where the correction for the exponential is measured. Between them it is linear in the log of the horizon."""
_LONG_RUN = 500
_SMEARED_NUMBERS = 60_000
"""Of the errors used for each horizon, which bounds the cost for a wide book."""


@saved("log-factor")
@dataclass(frozen=True)
class LogFactorState:
    scaling: Scaling
    mean: Vector
    """(n,) of the logarithms."""
    filter: FactorFilter
    lags: Vector
    own: Vector
    horizons: Vector
    corrections: Matrix
    """(len(horizons), n): the logarithm of the expected matrix, less the expected logarithm."""


@dataclass(frozen=True, kw_only=True)
class LogFactor(Model[LogFactorState]):
    """The matrix-logarithm dynamic factor model (Gribisch 2012, chapter 5).

        vech(log R[t]) = mean + loadings f[t] + w[t] + noise[t]

    R is the realized covariance, each common factor f is a HAR process, and each element's own w is an AR(1). It
    is fitted by Gibbs sampling and followed by a Kalman filter.
    """

    factors: int | None = None
    """Common factors; by default as many as Onatski's criterion finds, from one to four."""
    sweeps: int | None = None
    """Gibbs sweeps kept, after half as many of burn-in; by default 40 in a book and 1,000 for `estimate`."""
    minimum_history: int = 250

    def __post_init__(self) -> None:
        if self.factors is not None and not 1 <= self.factors <= _MOST_FACTORS:
            raise ValueError(f"factors must lie between 1 and {_MOST_FACTORS}")
        if self.sweeps is not None and not 10 <= self.sweeps <= _MOST_SWEEPS:
            raise ValueError(f"sweeps must lie between 10 and {_MOST_SWEEPS:,}")
        if self.minimum_history < 3 * LAGS:
            raise ValueError(f"minimum_history must be at least {3 * LAGS}")

    @property
    def target(self) -> Literal["realized"]:
        return "realized"

    def needs_measurements(self) -> bool:
        return True

    def refusal(self, symbols: int) -> str | None:
        if symbols > _MOST_SYMBOLS:
            return f"it serves up to {_MOST_SYMBOLS}; use har-dcc"
        return "it has more factors than series" if (self.factors or 1) > symbols * (symbols + 1) // 2 else None

    def fit(self, history: History, previous: LogFactorState | None, random: Generator) -> LogFactorState:
        scaling, logarithms = _transformed(history)
        start = previous.filter.parameters if previous else None
        chain = self._chain(logarithms, start, self.sweeps or 40, random, lambda _: None)
        return _settle(scaling, logarithms, _average(chain))[0]

    def update(self, state: LogFactorState, observation: Observation, random: Generator) -> LogFactorState:
        scaling = state.scaling.after(observation)
        lags, own = state.filter.step(state.lags, state.own, to_logarithm(scaling.latest) - state.mean)
        return LogFactorState(scaling, state.mean, state.filter, lags, own, state.horizons, state.corrections)

    def forecast(self, state: LogFactorState, steps: int) -> Array:
        lags = [state.lags]
        for _ in range(steps - 1):
            lags.append(state.filter.transition @ lags[-1])
        own = state.own * state.filter.parameters.persistence ** np.arange(steps)[:, None]
        knots = np.arange(len(state.horizons))
        places = np.interp(np.log(np.arange(1, steps + 1)), np.log(state.horizons), knots)
        corrections = np.maximum(1 - np.abs(places[:, None] - knots), 0) @ state.corrections
        expected = state.mean + state.filter.mean(np.array(lags), own) + corrections
        return exponential(expected) * outer(state.scaling.scales)

    def draw(self, state: LogFactorState, random: Generator) -> Observation:
        model = state.filter
        lags = np.linalg.cholesky(model.uncertainty) @ random.standard_normal(len(state.lags))
        innovation = model.design @ lags + random.normal(0, np.sqrt(model.parameters.variance))
        logarithm = state.mean + model.mean(state.lags, state.own) + innovation
        return state.scaling.observation(exponential(logarithm / 2), random)

    def indicators(self, state: LogFactorState) -> dict[str, float]:
        return {"common_factors": len(state.filter.parameters.har)}

    def estimate(self, history: History, random: Generator, progress: Progress) -> Estimate[LogFactorState]:
        scaling, logarithms = _transformed(history)
        chain = self._chain(logarithms, None, self.sweeps or 1000, random, progress)
        state, lags, innovations = _settle(scaling, logarithms, _average(chain))
        parameters, slowest = _summary(chain, history.symbols)
        log_likelihood = state.filter.log_likelihood(innovations)
        log_likelihood += logarithm_log_jacobian(logarithms) + len(history) * scaling.log_jacobian
        factors = len(chain[0].har)
        statistics = {
            "bic": (len(parameters) + len(state.mean)) * float(np.log(len(history))) - 2 * log_likelihood,
            "common_factors": factors,
            "onatski_factors": count_factors(logarithms - state.mean, _MOST_FACTORS),
            "sweeps": len(chain),
            "smallest_effective_sample_size": len(chain) / slowest,
        }
        filtered = {f"factor_{factor + 1}": lags[1:, factors + factor] for factor in range(factors)}
        return Estimate(state, parameters, log_likelihood, statistics, filtered)

    def _chain(
        self, logarithms: Matrix, start: FactorParameters | None, length: int, random: Generator, progress: Progress
    ) -> list[FactorParameters]:
        values = logarithms - logarithms.mean(axis=0)
        count = self.factors or min(max(count_factors(values, _MOST_FACTORS), 1), _MOST_CHOSEN)
        burn_in, chain = length // 2, []
        try:
            if start is None or start.loadings.shape != (values.shape[1], count):
                start = starting_point(values, count)
            for parameters in islice(sweeps(values, start, random), burn_in + length):
                chain.append(parameters)
                progress(len(chain) / (burn_in + length))
        except np.linalg.LinAlgError:
            raise FitError(f"the Gibbs sampler met a singular matrix: the data may not have {count} factors") from None
        return _signed(chain[burn_in:])


def _transformed(history: History) -> tuple[Scaling, Matrix]:
    scaling, matrices = Scaling.of(history)
    return scaling, to_logarithm(matrices)


def _signed(chain: list[FactorParameters]) -> list[FactorParameters]:
    """The data say nothing of a factor's sign. Each gets the one that ends with a positive loading on the diagonal."""
    last = chain[-1].loadings * np.copysign(1, chain[-1].loadings.diagonal())
    return [
        replace(draw, loadings=draw.loadings * np.copysign(1, (draw.loadings * last).sum(axis=0))) for draw in chain
    ]


def _average(chain: list[FactorParameters]) -> FactorParameters:
    """Where a series has no dynamics, either its persistence or its gain is arbitrary: only their product is known."""
    persistence, gain = np.array([draw.persistence for draw in chain]), np.array([draw.gain for draw in chain])
    return FactorParameters(
        np.mean([draw.loadings for draw in chain], axis=0),
        np.mean([draw.har for draw in chain], axis=0),
        persistence.mean(axis=0),
        np.average(gain, axis=0, weights=persistence),
        np.mean([draw.variance for draw in chain], axis=0),
    )


def _settle(
    scaling: Scaling, logarithms: Matrix, parameters: FactorParameters
) -> tuple[LogFactorState, Matrix, Matrix]:
    """Filter the sample: the final state, the predicted lags and the innovations."""
    mean, model = logarithms.mean(axis=0), FactorFilter.of(parameters)
    values = logarithms - mean
    lags, own = model.run(values)
    horizons = [horizon for horizon in _HORIZONS if 5 * horizon <= len(values)]
    errors = [values[h - 1 :] - model.mean(*model.ahead(lags[:-h], own[:-h], h - 1)) for h in horizons]
    corrections = np.array([_correction(mean, sample) for sample in [*errors, values]])
    knots = np.array([*horizons, _LONG_RUN], dtype=float)
    return LogFactorState(scaling, mean, model, lags[-1].copy(), own[-1].copy(), knots, corrections), lags, errors[0]


def _correction(mean: Vector, errors: Matrix) -> Vector:
    """Duan's (1983) smearing: the exponential is averaged over the forecast errors, which need not be normal.

    It is measured at the mean logarithm, and is exact for any forecast that differs from that in level alone.
    """
    stride = min(max(errors.size // _SMEARED_NUMBERS, 1), max(len(errors) // 400, 1))
    matrices = exponential(mean + errors[::stride])
    # One crash must not raise every forecast for as long as it stays in the window.
    sizes = diagonal(matrices).sum(axis=1)
    matrices *= np.minimum(50 * np.median(sizes) / sizes, 1)[:, None, None]
    return to_logarithm(matrices.mean(axis=0)) - mean


def _summary(chain: list[FactorParameters], symbols: int) -> tuple[list[Parameter], float]:
    """The parameters that Gribisch (2012) reports, and the longest autocorrelation time among them."""
    elements, free = element_names(symbols), np.tril(np.ones_like(chain[0].loadings)).T > 0
    names = [f"factor_{factor + 1}_har_{span}" for factor in range(len(free)) for span in SPANS]
    names += [f"factor_{factor + 1}_loading{elements[series]}" for factor, series in np.argwhere(free)]
    names += [
        kind + element for kind in ("own_persistence", "own_deviation", "noise_deviation") for element in elements
    ]
    draws = np.array(
        [
            np.r_[
                each.har.ravel(),
                each.loadings.T[free],
                each.persistence,
                each.shock_variance**0.5,
                each.noise_variance**0.5,
            ]
            for each in chain
        ]
    )
    return summarise(names, draws), float(autocorrelation_times(draws).max())
