"""The gradient of a variance equation's log-likelihood, by one pass backwards through the recursion.

`by_x` is the derivative of the log-likelihood by x. The notation is that of `recursions`.
"""

import math

import numpy as np

from filters.arrays import Matrix, Vector
from filters.compiled import kernel
from filters.risk.distributions import LAPLACE, NORMAL, STUDENT, Density, density, influence, pull, spread
from filters.variance.recursions import (
    ALPHA,
    GAMMA,
    MEAN,
    OMEGA,
    SAMPLE_MEAN,
    SKEW,
    STILL,
    TAIL,
    Form,
    fell,
    law_of,
    presample,
    slots,
)

_STEP = 1e-6


@kernel
def _shape_slopes(row: Vector, by_constant: float, by_stretch: float, by_shift: float) -> tuple[float, float]:
    """Carry slopes by a skewed t's constants over to its tail and skew. Kernels have no digamma function."""
    by_tail = by_skew = 0.0
    for step in (_STEP, -_STEP):
        law = density(STUDENT, row[TAIL] + step, row[SKEW], row[STILL])
        by_tail += (by_constant * law.log_constant + by_stretch * law.stretch + by_shift * law.shift) / (2 * step)
        law = density(STUDENT, row[TAIL], row[SKEW] + step, row[STILL])
        by_skew += (by_constant * law.log_constant + by_stretch * law.stretch + by_shift * law.shift) / (2 * step)
    return by_tail, by_skew


@kernel
def _gather(logarithm: float, product: float, factor: float) -> tuple[float, float]:
    """A sum of logarithms, kept as a product for as long as that is safe: a logarithm costs ten products."""
    product *= factor
    if 1e-100 < product < 1e100 or factor <= 0:
        return logarithm if factor > 0 else np.nan, product
    return logarithm + np.log(product), 1.0


@kernel
def return_likelihood(form: Form, row: Vector, variances: Vector, inputs: Matrix) -> tuple[float, Vector, Vector]:
    """The log-likelihood of the returns, and its slopes by each variance and, variances held, by each coefficient."""
    law = law_of(form, row)
    by_variance, gradient = np.zeros(len(inputs)), np.zeros(len(row))
    total = moved = by_mean = by_stretch = by_shift = by_spread = by_skew = 0.0
    log_variances, variance_product, log_kernels, kernel_product = 0.0, 1.0, 0.0, 1.0
    for t in range(len(inputs)):
        if law.still > 0 and inputs[t, 0] == 0:
            continue
        moved += 1
        log_variances, variance_product = _gather(log_variances, variance_product, variances[t])
        e, precision = inputs[t, 0] - row[MEAN], 1 / variances[t]
        if law.family == NORMAL:
            by_e = -(law.stretch**2) * e * precision
            total += 0.5 * by_e * e
        else:
            root = np.sqrt(precision)
            y = law.stretch * e * root + law.shift
            by_y = -pull(law, y)
            by_e = by_y * law.stretch * root
            if law.family == LAPLACE:
                total -= abs(y)
            else:
                log_kernels, kernel_product = _gather(log_kernels, kernel_product, 1 + y * y / spread(law, y))
                by_stretch += by_y * e * root
                by_shift += by_y
                by_spread -= 0.5 * by_y * y  # by its logarithm
                by_skew -= by_y * abs(y) / (1 + math.copysign(1.0, y) * law.skew)
        by_mean -= by_e
        by_variance[t] = -0.5 * (1 + by_e * e) * precision
    total += moved * law.log_constant - 0.5 * (log_variances + np.log(variance_product))
    if law.still > 0:
        total += (len(inputs) - moved) * math.log(law.still)
    gradient[MEAN] = by_mean
    if law.family == STUDENT:
        log_kernels += np.log(kernel_product)
        total -= 0.5 * (law.degrees + 1) * log_kernels
        gradient[TAIL], gradient[SKEW] = _shape_slopes(row, moved, by_stretch, by_shift)
        gradient[TAIL] -= law.degrees**2 * (by_spread / (law.degrees - 2) - 0.5 * log_kernels)
        gradient[SKEW] += by_skew
    return total, by_variance, gradient


@kernel
def _influence_slopes(law: Density, z: float, value: float) -> tuple[float, float, float, float]:
    """The slopes of `influence`, whose `value` is given, by z, the shift, the degrees of freedom and the skew."""
    if value == 0:
        return 0.0, 0.0, 0.0, 0.0
    if law.family != STUDENT:
        return value / z * (2 if law.family == NORMAL else 1), 0.0, 0.0, 0.0
    y = law.stretch * z + law.shift
    scale, side = spread(law, y), math.copysign(1.0, y)
    share = scale / (scale + y * y)
    by_shift = value * (2 * share - 1) / y
    by_degrees = value * (1 / (law.degrees + 1) - share / (law.degrees - 2))
    return value / z + law.stretch * by_shift, by_shift, by_degrees, -2 * value * share * side / (1 + side * law.skew)


@kernel
def through_recursion(form: Form, row: Vector, variances: Vector, inputs: Matrix, by_variance: Vector) -> Vector:
    """The slopes by the coefficients of anything whose slopes by the variances are `by_variance`."""
    beta, theta, kappa = slots(form)
    law, first_covariate = law_of(form, row), 1 + form.measures
    gradient, by_g = np.zeros(len(row)), np.zeros(len(inputs) + form.news_lags + form.variance_lags)
    later = by_omega = by_alpha = by_gamma = by_beta = by_mean = by_stretch = by_shift = by_degrees = by_skew = 0.0
    for t in range(len(inputs) - 1, -1, -1):
        level, g, e = 1.0, variances[t], inputs[t, 0] - row[MEAN]
        news = e * e
        if form.covariates and t > 0:
            for c in range(form.covariates):
                level *= math.exp(row[kappa + c] * inputs[t - 1, first_covariate + c])
            g, news = g / level, news / level
        by_news = (row[ALPHA] + row[GAMMA] * fell(e)) * later
        for lag in range(1, form.news_lags):
            by_news += row[ALPHA + lag] * by_g[t + 1 + lag]
        here, by_log_level = by_variance[t] * level, by_variance[t] * variances[t]
        if form.score_driven:
            deviation = np.sqrt(variances[t])
            z = e / deviation
            value = influence(law, z)
            slope, shift_slope, degrees_slope, skew_slope = _influence_slopes(law, z, value)
            news, by_value = g * value, by_news * g
            here += by_news * (value - 0.5 * slope * z)
            by_log_level -= 0.5 * by_value * slope * z
            by_mean -= by_value * slope / deviation
            by_stretch += by_value * slope * z / law.stretch
            by_shift += by_value * shift_slope
            by_degrees += by_value * degrees_slope
            by_skew += by_value * skew_slope
        else:
            by_log_level -= by_news * news
            by_mean -= 2 * by_news * e / level
        by_alpha += later * news
        by_gamma += later * news * fell(e)
        by_beta += later * g
        for lag in range(1, form.news_lags):
            gradient[ALPHA + lag] += by_g[t + 1 + lag] * news
        for lag in range(1, form.variance_lags):
            gradient[beta + lag] += by_g[t + 1 + lag] * g
            here += row[beta + lag] * by_g[t + 1 + lag]
        for m in range(form.measures):
            by_theta = later * inputs[t, 1 + m] / level
            gradient[theta + m] += by_theta
            by_log_level -= row[theta + m] * by_theta
        for c in range(form.covariates if t > 0 else 0):
            gradient[kappa + c] += by_log_level * inputs[t - 1, first_covariate + c]
        by_g[t] = later = here + row[beta] * later
        by_omega += later
    gradient[MEAN], gradient[OMEGA], gradient[GAMMA] = by_mean, by_omega, by_gamma
    gradient[ALPHA], gradient[beta] = by_alpha, by_beta
    if form.score_driven and law.family == STUDENT:
        gradient[TAIL], gradient[SKEW] = _shape_slopes(row, 0.0, by_stretch, by_shift)
        gradient[TAIL] -= law.degrees**2 * by_degrees
        gradient[SKEW] += by_skew
    _through_presample(form, row, by_g, gradient)
    return gradient


@kernel
def _through_presample(form: Form, row: Vector, by_g: Vector, gradient: Vector) -> None:
    beta, theta, kappa = slots(form)
    before = presample(row)
    gradient[GAMMA] += by_g[0] * before / 2
    by_before = by_g[0] * row[GAMMA] / 2
    for first, end in ((ALPHA, beta), (beta, theta)):
        reached = 0.0
        for slot in range(first, end):
            reached += by_g[slot - first]
            gradient[slot] += reached * before
            by_before += reached * row[slot]
    for slot in range(theta, kappa):
        gradient[slot] += by_g[0]
    gradient[MEAN] += 2 * by_before * (row[MEAN] - row[SAMPLE_MEAN])
