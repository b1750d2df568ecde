from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from filters.model import FitError
from filters.observation import History
from filters.spillover.crisis import Crisis, switching_values
from filters.spillover.model import ThreePhase
from filters.spillover.phases import PHASES, units, whole_day
from filters.spillover.study import Study
from filters.spillover.system import Orders, System
from tests.filters.spillover.markets import MEMORY, OWN, SPILLOVER, days

MODEL = ThreePhase()


def generator():
    return np.random.default_rng(3)


@cache
def study():
    return Study(days(2000) * 1e-5, (1, 1), 5000)


def history(measured):
    """The book's realized covariance is in other units than the phases."""
    realized = np.array([whole_day(day) for day in measured]) * np.outer([2, 3], [2, 3])
    return History.of(np.zeros((len(measured), 2)), realized, dict(zip(MODEL.covariates(), measured.T, strict=True)))


@cache
def fitted():
    return MODEL.fit(history(days(300)), None, generator())


def test_it_finds_the_one_spillover_and_no_other():
    truth = OWN * np.eye(5)
    truth[4, 0] = SPILLOVER
    values, errors = study().effects()
    assert (np.abs(values - truth) < 4 * errors + 0.005).all()
    assert errors.max() < 0.06
    assert study().system.radius == pytest.approx(OWN + MEMORY, abs=0.2)


def test_the_bands_hold_the_true_response():
    responses = study().responses("first_alone", 4, 0.999, generator())
    afternoons = [row for row in responses if row.element == "second_alone"]
    assert [row.step for row in afternoons] == [2, 5, 8, 11]
    morning, truth = 1.0, 0.0
    for day, row in enumerate(afternoons):
        truth = SPILLOVER * morning + (OWN + MEMORY) * truth
        assert row.band[0] < truth < row.band[1]
        assert row.band[1] - row.band[0] < 0.25
        morning = OWN * (OWN + MEMORY) ** day


@pytest.mark.parametrize(("order", "cross_lags"), [((2, 2), 1), ((2, 1), 2)])
def test_the_likelihood_is_that_of_the_forecasts_made_phase_by_phase(order, cross_lags):
    fit = Study(days(150), order, 50, cross_lags)
    mean, scales = fit.days.mean(axis=0), units(fit.levels)
    system, total = System(fit.system.operators, np.tile(mean, (2, 1)), np.tile(mean, (2, 1)), cross_lags), 0.0
    for t, day in enumerate(fit.days):
        for phase, own in PHASES.items():
            expectation, freedom = system.expect(phase) if t else mean[own], fit.solutions[phase].freedom
            system = system.after(phase, expectation, day[own])
            square = [[0, 1], [1, 2]] if phase == "overlap" else [[0]]
            outcome, expected = ((values * scales[t, own])[square] for values in (day[own], expectation))
            total += stats.wishart.logpdf(outcome, freedom, expected / freedom)
    assert fit.log_likelihood == pytest.approx(total)


def test_the_radius_is_the_rate_at_which_forecasts_settle():
    gaps = np.diff(fitted().system.days(42), axis=0)
    assert np.abs(gaps[-1]).max() / np.abs(gaps[-2]).max() == pytest.approx(fitted().system.radius, rel=0.02)


def test_a_book_gets_its_forecast_in_its_own_units():
    day = fitted().system.days(1)[0] * units(fitted().long_run.level)
    np.testing.assert_allclose(MODEL.forecast(fitted(), 2)[0], whole_day(day) * np.outer([2, 3], [2, 3]), rtol=1e-6)


def test_it_recovers_its_effects_from_its_own_simulation():
    simulated = MODEL.simulate(fitted(), 700, generator())
    values, errors = Study(
        np.column_stack([simulated.covariate(name) for name in MODEL.covariates()]), (1, 1), 250
    ).effects()
    truth, _ = Study(days(300), (1, 1), 250).effects()
    assert (np.abs(values - truth) < 4 * errors + 0.02).all()


def test_signals_carried_over_a_holiday_are_not_taken_for_another_day():
    observation = history(days(301)).observations[-1]
    once = MODEL.update(fitted(), observation, generator())
    twice = MODEL.update(once, replace(observation, measurement=9 * observation.measurement), generator())
    np.testing.assert_array_equal(MODEL.forecast(twice, 1), MODEL.forecast(once, 1))


def test_too_few_whole_days_are_refused_with_the_count():
    measured = days(300)
    measured[60:, 0] = np.nan
    with pytest.raises(FitError, match="60 days have ticks in all three phases"):
        MODEL.fit(history(measured), None, generator())


def echoed(length, during=None):
    """The morning passes to the afternoon of the next day; or, `during` some days, to that of its own."""
    measured, random, expected = days(length), generator(), 1.0
    for t in range(1, length):
        morning = measured[t - 1, 0] if during is None else measured[t, 0] if during[t] else 1.0
        expected = 0.1 + 0.2 * measured[t - 1, 4] + 0.2 * expected + 0.5 * morning
        measured[t, 4] = expected * random.chisquare(8) / 8
    return measured


def test_the_bic_gives_a_second_lag_only_to_the_phase_that_has_one():
    fit = Study(echoed(1200), (1, 1), 5000, cross_lags=2, select_order=True)
    assert [Orders.of(phase, fit.solutions[phase].recursion).cross for phase in PHASES] == [1, 1, 2]
    assert fit.effects()[0][4, 0] < 0.05
    today, tomorrow = (row for row in fit.responses("first_alone", 2, 0.999, generator()) if row.step in (2, 5))
    assert today.band[0] < 0.01
    assert 0.25 < tomorrow.band[0] < 0.5 < tomorrow.band[1]


def test_pearson_residuals_are_the_errors_over_the_cholesky_factor_of_their_covariance():
    (a, b, c), freedom = study().expectations[9, 1:4], study().solutions["overlap"].freedom
    covariance = [
        [2 * a * a, 2 * a * b, 2 * b * b],
        [2 * a * b, a * c + b * b, 2 * b * c],
        [2 * b * b, 2 * b * c, 2 * c * c],
    ]
    plain = np.linalg.solve(np.linalg.cholesky(np.array(covariance) / freedom), study().days[9, 1:4] - [a, b, c])
    np.testing.assert_allclose(study().residuals()[8, 1:4], plain)
    np.testing.assert_allclose(np.cov(study().residuals().T), np.eye(5), atol=4 * np.sqrt(3.5 / 2000))


def test_a_crisis_is_found_in_the_phase_that_it_changes_and_in_no_other():
    during = (np.arange(900) >= 300) & (np.arange(900) < 650)
    crisis = Crisis(Study(echoed(900, during), (1, 1), 5000), during)
    assert crisis.tests["second_alone"].robust_p_value < 1e-3
    assert min(crisis.tests[phase].p_value for phase in ("first_alone", "overlap")) > 0.01
    assert crisis.tests["all"].restrictions == 6 + 15 + 6
    assert crisis.tests["all"].robust_statistic == pytest.approx(crisis.tests["all"].statistic, rel=0.25)
    for regime, truth in ((crisis.outside, 0.0), (crisis.during, 0.5)):
        values, errors = regime.effects()
        assert abs(values[4, 0] - truth) < 4 * errors[4, 0] + 0.01 < 0.4


def test_the_parameters_of_a_crisis_begin_and_end_on_its_own_days():
    solution, during = Study(days(120), (1, 1), 50).solutions["second_alone"], np.arange(120) // 40 == 1
    calm, wild = (solution.recursion.parameters({"intercept": np.array([[root]])}) for root in (1.0, 2.0))
    expected, outcomes = np.where(during, 4.0, 1.0), solution.likelihood.inputs[:, 0]
    found = switching_values(solution, during, np.concatenate([calm, wild])[None])[0]
    np.testing.assert_allclose(found[1:], (-(np.log(expected) + outcomes / expected) / 2)[1:])


def test_too_short_a_crisis_is_refused_with_the_count():
    with pytest.raises(FitError, match="30 days with all three phases lie in the crisis"):
        Crisis(study(), np.arange(2000) < 30)
