"""The kernels against a plain twin, and the analytic gradient against differences."""

import numpy as np
import pytest

from filters.inference.likelihood import numerical_score
from filters.observation import History
from filters.risk.distributions import influence
from filters.variance.equation import Equation
from filters.variance.margins import NO_MEASURES
from filters.variance.realized_garch import RealizedGarch
from filters.variance.recursions import ALPHA, GAMMA, MEAN, OMEGA, begin, expect, law_of, sweep

EQUATIONS = [
    Equation("garch", "normal", True),
    Equation("garch", "laplace", True, (2, 3)),
    Equation("gjr", "skewed-t", True, (3, 2), covariates=("first", "second")),
    Equation("gas", "student-t"),
    Equation("gas", "normal", True),
    Equation("gas", "laplace", True),
    Equation("gas", "skewed-t", True, (2, 2), covariates=("first",)),
    Equation("heavy", "skewed-t", True, measures=1, covariates=("first",)),
    Equation("vmem", measures=3),
    Equation("har"),
]
every_equation = pytest.mark.parametrize("equation", EQUATIONS, ids=lambda one: f"{one.dynamics}-{one.distribution}")


def problem(equation, zeros=0.0, length=120):
    random = np.random.default_rng(3)
    returns = (0.1 + random.standard_t(5, length)) * (random.random(length) >= zeros)
    returns /= np.sqrt(np.mean(returns**2))
    measures = random.gamma(2, 0.5, (length, equation.measures))
    inputs = np.column_stack([returns, measures, random.standard_normal((length, len(equation.covariates)))])
    start = equation.space.start
    point = np.where(start == 0, 0.15, start) * random.uniform(0.8, 1, len(start))
    return equation.facts(returns), inputs, point


def plain_variances(equation, row, inputs):
    """T + 1 variances, the last a forecast."""
    alpha, beta, theta, kappa = np.split(row, [ALPHA, equation.beta, equation.theta, equation.kappa])[1:]
    errors = inputs[:, 0] - row[MEAN]
    before = np.mean(errors[:120] ** 2)
    news, gs = [before] * len(alpha), [before] * len(beta)
    fall, measures, level, variances = before / 2, np.ones(len(theta)), 1.0, []
    for t in range(len(inputs) + 1):
        g = row[OMEGA] + alpha @ news[: len(alpha)] + row[GAMMA] * fall + beta @ gs[: len(beta)] + theta @ measures
        variances.append(level * g)
        if t < len(inputs):
            z = errors[t] / np.sqrt(level * g)
            gs.insert(0, g)
            news.insert(0, g * (influence(law_of(equation.form, row), z) if equation.dynamics == "gas" else z**2))
            fall, measures = news[0] * (z < 0), inputs[t, 1 : 1 + len(theta)] / level
            level = np.exp(kappa @ inputs[t, 1 + len(theta) :])
    return np.array(variances)


@every_equation
def test_the_recursion_is_its_plain_twin_in_one_run_or_in_two(equation):
    facts, inputs, point = problem(equation)
    rows = equation.coefficients(np.array([point, equation.space.start]), facts)
    early, states = sweep(equation.form, rows, begin(equation.form, rows), inputs[None, :50])
    late, _ = sweep(equation.form, rows, states, inputs[None, 50:])
    expected = [plain_variances(equation, row, inputs)[:-1] for row in rows]
    np.testing.assert_allclose(np.hstack([early, late]), expected, rtol=1e-12)


@pytest.mark.parametrize("equation", [Equation("garch", order=(3, 2), covariates=("first",)), Equation("har")])
def test_a_forecast_is_the_recursion_fed_its_own_expectations(equation):
    facts, inputs, point = problem(equation)
    rows, path = equation.coefficients(point[None], facts), np.full((30, len(equation.covariates)), 0.7)
    _, states = sweep(equation.form, rows, begin(equation.form, rows), inputs[None])
    for values in path:
        inputs = np.vstack([inputs, [np.sqrt(plain_variances(equation, rows[0], inputs)[-1]), *values]])
    expected = inputs[-len(path) :, 0] ** 2
    np.testing.assert_allclose(expect(equation.form, rows, states, NO_MEASURES, path)[0], expected, rtol=1e-12)


def assert_same_score(analytic, log_densities, space, point):
    value, gradient = numerical_score(log_densities, space)(point)
    assert analytic(point)[0] == pytest.approx(value, rel=1e-12)
    np.testing.assert_allclose(analytic(point)[1], gradient, rtol=1e-5, atol=1e-7)


@every_equation
@pytest.mark.parametrize("zeros", [0.0, 0.3])
def test_the_gradient_matches_finite_differences(equation, zeros):
    facts, inputs, point = problem(equation, zeros)
    assert_same_score(equation.score(facts, inputs), equation.log_densities(facts, inputs), equation.space, point)


def test_the_gradient_of_the_realized_garch_matches_finite_differences():
    model, (_, inputs, _) = RealizedGarch(mean="constant"), problem(Equation("heavy", measures=1))
    inputs[::9, 1] = 0
    context, inputs = model.prepare(History.of(inputs[:, :1], inputs[:, 1, None, None]), None, None)
    space = model.space(context)
    assert_same_score(model.score(context, inputs), model.log_densities(context, inputs), space, space.start + 0.01)
