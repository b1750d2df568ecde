from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from filters.model import FitError
from filters.observation import History
from filters.spillover.model import ThreePhase
from filters.spillover.phases import PHASES, units, whole_day
from filters.spillover.study import Study
from filters.spillover.system import System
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


def test_the_likelihood_is_that_of_the_forecasts_made_phase_by_phase():
    fit = Study(days(150), (2, 2), 50)
    mean, scales = fit.days.mean(axis=0), units(fit.levels)
    system, total = System(fit.system.operators, np.tile(mean, (2, 1)), np.tile(mean, (2, 1))), 0.0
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
