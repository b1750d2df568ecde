import dataclasses

import numpy as np
import pytest
from scipy import stats

from filters.evaluation.backtests import backtest, coverage_statistics
from tests.support import reference


def judge(count, positions, confidence=0.99, horizon=1):
    pnl = np.zeros(count)
    pnl[list(positions)] = -1.2
    return backtest(pnl, np.ones(count), np.full(count, 1.2), confidence, horizon)


def test_the_statistics_match_rugarch():
    cases = [case for case in reference("vartest.json")["cases"] if case.get("uc.LRstat") is not None]
    assert len(cases) == 3
    for case in cases:
        positions = np.array(case["hit_positions_1_based"]) - 1
        coverage, independence = coverage_statistics(np.isin(np.arange(case["n"]), positions), case["alpha"])
        verdict = judge(case["n"], positions, 1 - case["alpha"])
        assert verdict.breaches == case["actual.exceed"]
        assert (coverage, coverage + independence) == pytest.approx((case["uc.LRstat"], case["cc.LRstat"]), rel=1e-9)
        assert (verdict.kupiec_p, verdict.conditional_coverage_p) == pytest.approx((case["uc.LRp"], case["cc.LRp"]))


@pytest.mark.parametrize(("count", "breaches"), [(250, 0), (250, 1), (250, 2), (250, 250), (5000, 250), (1, 1)])
def test_the_statistics_are_defined_for_any_number_of_breaches(count, breaches):
    verdict = judge(count, np.linspace(0, count - 1, breaches).astype(int), 0.95)
    fit = stats.binom.logpmf(breaches, count, [breaches / count, 0.05])
    assert verdict.kupiec_p == pytest.approx(stats.chi2(1).sf(2 * (fit[0] - fit[1])), abs=1e-6)
    assert np.isfinite([value for name, value in dataclasses.asdict(verdict).items() if name != "zone"]).all()


def test_clustered_breaches_fail_independence_and_spread_ones_pass():
    assert judge(1000, range(500, 510)).independence_p < 1e-6
    assert judge(1000, range(0, 1000, 100)).independence_p > 0.5


def test_the_traffic_light_has_the_basel_bounds_at_250_days():
    zones = [judge(250, range(0, 20 * breaches, 20)).zone for breaches in range(12)]
    assert zones == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2


def test_one_early_breach_is_not_red():
    assert [judge(1, []).zone, judge(1, [0]).zone] == ["green", "yellow"]


def test_one_crash_inside_overlapping_horizons_is_one_breach_to_each_sub_series():
    assert judge(1000, range(500, 510), horizon=10).independence_p == 1
    every_tenth = judge(1000, range(0, 100, 10), horizon=10)
    assert every_tenth.kupiec_p == pytest.approx(10 * judge(100, range(10)).kupiec_p)


def test_the_tick_loss_weighs_a_breach_by_the_confidence():
    verdict = backtest(np.array([-6.0, -6.0]), np.array([5.0, 8.0]), np.array([6.0, 9.0]), 0.95)
    assert verdict.tick_loss == pytest.approx((0.95 * 1 + 0.05 * 2) / 2)


def test_the_shortfall_test_has_its_size_and_sees_a_tail_that_is_too_thin():
    random, runs, law = np.random.default_rng(1), 2000, stats.t(5)
    var = -law.ppf(0.025)
    es = -law.expect(ub=-var, conditional=True)

    def rejections(depth):
        samples = law.rvs((runs, 500), random_state=random)
        samples = np.where(samples < -var, depth * samples, samples)
        return np.mean([backtest(pnl, np.full(500, var), np.full(500, es), 0.975).es_p < 0.05 for pnl in samples])

    assert rejections(1) == pytest.approx(0.05, abs=3 * np.sqrt(0.05 * 0.95 / runs))
    assert rejections(2) > 0.7


@pytest.mark.parametrize("breaches", [0, 3, 7, 12])
def test_over_one_interval_the_coverage_test_is_the_exact_binomial_one(breaches):
    law, counts = stats.binom(500, 0.01), np.arange(501)
    tails = np.minimum(law.cdf(counts), law.sf(counts - 1))
    assert judge(500, range(breaches)).coverage_p == pytest.approx(law.pmf(counts)[tails <= tails[breaches]].sum())


def test_on_overlapping_horizons_the_coverage_test_has_its_size_and_more_power_than_sub_series():
    runs, walks = 1500, np.random.default_rng(2).standard_t(5, (1500, 260)).cumsum(axis=1)
    pnl = walks[:, 10:] - walks[:, :-10]

    def rejections(rate):
        var = np.full(250, -np.quantile(pnl, rate))
        tests = [backtest(own, var, var, 0.95, 10) for own in pnl]
        return np.mean([[test.coverage_p < 0.05, test.kupiec_p < 0.05] for test in tests], axis=0)

    assert rejections(0.05)[0] == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / runs))
    coverage, kupiec = rejections(0.15)
    assert coverage > kupiec + 0.1


def test_the_traffic_light_counts_every_overlapping_forecast():
    zones = [judge(250, range(breaches), horizon=12).zone for breaches in (5, 11, 60)]
    assert zones == ["green", "yellow", "red"]


def test_a_var_that_is_never_breached_fails_the_coverage_test_and_stays_green():
    verdict = judge(50_000, [], 0.95, horizon=10)
    assert (verdict.coverage_p < 1e-9, verdict.zone) == (True, "green")
