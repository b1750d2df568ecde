"""The one variance recursion, of which GARCH, GJR, GAS, HEAVY, Realized GARCH, MEM and HAR are cases.

    h[t]     = level[t] g[t],    level[t + 1] = exp(kappa' covariates[t])
    g[t + 1] = omega + sum_i alpha_i news[t - i] + gamma news[t] 1(e[t] < 0) + sum_j beta_j g[t - j]
               + theta' measures[t] / level[t]

e is the return less its mean. The news is e^2 / level, or g times the distribution's `influence` in a
score-driven model; either way its expectation is g.

A row of inputs is the return, the measures and the covariates. Returns have mean square one, measures mean one
and covariates mean zero. A row of coefficients has the slots named below, then alpha, beta, theta and kappa. A
row of state is the level, g at lags 0 to p - 1, and the last q news. Kernels take many rows at once: the draws
of one series, with inputs (1, T, columns), or one row for each of k series, with inputs (k, T, columns).
"""

import math
from typing import NamedTuple

import numpy as np

from filters.arrays import Array, Matrix, Vector
from filters.compiled import kernel
from filters.risk.distributions import Density, density, downside_share, influence, log_density

MEAN, OMEGA, GAMMA, TAIL, SKEW = range(5)
SAMPLE_MEAN, STILL = 5, 6
"""Two facts of the sample that travel with the coefficients: its mean, and its share of exact zeros."""
ALPHA = 7


class Form(NamedTuple):
    """Which case it is. Every field is an integer, which keeps the call into a kernel cheap."""

    family: int
    score_driven: int
    news_lags: int
    variance_lags: int
    measures: int
    covariates: int


@kernel
def slots(form: Form) -> tuple[int, int, int]:
    """Where beta, theta and kappa begin."""
    beta = ALPHA + form.news_lags
    return beta, beta + form.variance_lags, beta + form.variance_lags + form.measures


@kernel
def law_of(form: Form, row: Vector) -> Density:
    return density(form.family, row[TAIL], row[SKEW], row[STILL])


@kernel
def fell(e: float) -> float:
    """1(e < 0) without a branch, which would be mispredicted every other time."""
    return 0.5 - math.copysign(0.5, e)


@kernel
def presample(row: Vector) -> float:
    """The sample's mean squared residual, which stands in for all that came before it."""
    return 1 - 2 * row[MEAN] * row[SAMPLE_MEAN] + row[MEAN] ** 2


@kernel
def begin(form: Form, coefficients: Matrix) -> Matrix:
    """The states before the first observation, as in Fiorentini, Calzolari and Panattoni (1996)."""
    _, theta, kappa = slots(form)
    states = np.empty((len(coefficients), 1 + form.variance_lags + form.news_lags))
    for n in range(len(coefficients)):
        row = coefficients[n]
        before = presample(row)
        for slot in range(states.shape[1]):
            states[n, slot] = before
        states[n, 0] = 1.0
        states[n, 1] = row[OMEGA] + row[GAMMA] * before / 2
        for slot in range(ALPHA, kappa):
            states[n, 1] += row[slot] * (before if slot < theta else 1.0)
    return states


@kernel
def sweep(form: Form, coefficients: Matrix, states: Matrix, inputs: Array) -> tuple[Matrix, Matrix]:
    """The (rows, T) variances that each observation was forecast with, and the states after the last."""
    beta, theta, kappa = slots(form)
    newest = 1 + form.variance_lags
    variances, after = np.empty((len(coefficients), inputs.shape[1])), states.copy()
    for n in range(len(coefficients)):
        row, state, series = coefficients[n], after[n], inputs[n % len(inputs)]
        law = law_of(form, row)
        level, g = state[0], state[1]
        for t in range(len(series)):
            variances[n, t] = level * g
            e = series[t, 0] - row[MEAN]
            news = g * influence(law, e / np.sqrt(level * g)) if form.score_driven else e * e / level
            drive = row[OMEGA] + (row[ALPHA] + row[GAMMA] * fell(e)) * news
            for lag in range(form.news_lags - 1, 0, -1):
                state[newest + lag] = state[newest + lag - 1]
                drive += row[ALPHA + lag] * state[newest + lag]
            for lag in range(form.variance_lags - 1, 0, -1):
                drive += row[beta + lag] * state[1 + lag]
                state[1 + lag] = state[lag]
            for m in range(form.measures):
                drive += row[theta + m] * series[t, 1 + m] / level
            g = drive + row[beta] * g
            state[1], state[newest] = g, news
            if form.covariates:
                exponent = 0.0
                for c in range(form.covariates):
                    exponent += row[kappa + c] * series[t, 1 + form.measures + c]
                level = math.exp(exponent)
        state[0] = level
    return variances, after


@kernel
def return_log_densities(form: Form, coefficients: Matrix, variances: Matrix, inputs: Matrix) -> Matrix:
    """(rows, T) for the (T, columns) inputs of one series."""
    densities = np.empty_like(variances)
    for n in range(len(coefficients)):
        law = law_of(form, coefficients[n])
        for t in range(len(inputs)):
            if law.still > 0 and inputs[t, 0] == 0:
                densities[n, t] = math.log(law.still)
            else:
                deviation = np.sqrt(variances[n, t])
                z = (inputs[t, 0] - coefficients[n, MEAN]) / deviation
                densities[n, t] = log_density(law, z) - np.log(deviation)
    return densities


@kernel
def expect(form: Form, coefficients: Matrix, states: Matrix, measures: Array, covariates: Matrix) -> Matrix:
    """The (rows, steps) expected variances.

    `measures` (1 or rows, steps, measures) and `covariates` (steps, covariates) are what is expected of each at
    the coming closes.
    """
    beta, theta, kappa = slots(form)
    newest = 1 + form.variance_lags
    variances = np.empty((len(coefficients), len(covariates)))
    for n in range(len(coefficients)):
        row, state = coefficients[n], states[n]
        # g up to the step in hand: the news of the future is its own g, and that of the past is in the state.
        g = variances[n]
        g[0] = state[1]
        leverage = row[GAMMA] * downside_share(law_of(form, row)) if len(g) > 1 and row[GAMMA] != 0 else 0.0
        levels = np.ones(len(g))
        levels[0] = state[0]
        for step in range(len(g) - 1):
            following = row[OMEGA] + leverage * g[step]
            for lag in range(form.news_lags):
                following += row[ALPHA + lag] * (g[step - lag] if lag <= step else state[newest + lag - step - 1])
            for lag in range(form.variance_lags):
                following += row[beta + lag] * (g[step - lag] if lag <= step else state[1 + lag - step])
            for m in range(form.measures):
                following += row[theta + m] * measures[n % len(measures), step, m] / levels[step]
            g[step + 1] = following
            for c in range(form.covariates):
                levels[step + 1] *= math.exp(row[kappa + c] * covariates[step, c])
        for step in range(len(g)):
            g[step] *= levels[step]
    return variances
