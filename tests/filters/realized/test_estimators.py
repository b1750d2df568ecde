"""The estimators against their plain twins, and against a known truth."""

import numpy as np
import pytest

from connectors.times import MINUTE, SECOND
from filters.realized import pairwise, synchronised
from filters.realized.choices import ESTIMATORS, Sampling
from filters.realized.estimation import Estimation
from filters.realized.paths import Paths, record
from filters.realized.sampling import BusinessGrid, CalendarGrid, RefreshGrid, TickGrid
from filters.realized.signature import Signature
from tests.filters.realized import twins
from tests.filters.realized.twins import TRADING_DAY, noisy_ticks

SERIES = noisy_ticks(np.random.default_rng(1), [300, 700, 200, 500], 2e-4)[0]
PRICES = twins.refreshed(SERIES)
BUSINESS = Sampling("business", 5 * MINUTE)


def estimate(series, name, sampling=None):
    return Estimation(name, sampling, 5 * MINUTE, 0, TRADING_DAY).finish(Paths.of(series))


@pytest.mark.parametrize("name", ["sampled", "subsampled", "bipower", "pre_averaged"])
@pytest.mark.parametrize("rows", [70, 85])
def test_an_estimator_on_a_grid_equals_its_twin(name, rows):
    np.testing.assert_allclose(getattr(synchronised, name)(PRICES[:rows]), getattr(twins, name)(PRICES[:rows]), 1e-9)


@pytest.mark.parametrize("bandwidth", [0, 1, 12, 1000])
def test_the_kernel_equals_its_twin(bandwidth):
    np.testing.assert_allclose(synchronised.realized_kernel(PRICES, bandwidth), twins.kernel(PRICES, bandwidth), 1e-8)


def test_the_bandwidth_is_the_published_one_for_the_true_noise():
    random, count, ratio = np.random.default_rng(2), 20_000, 1e-3
    prices = random.normal(size=(count, 20)).cumsum(axis=0) / count**0.5 + ratio**0.5 * random.normal(size=(count, 20))
    assert synchronised.kernel_bandwidth(prices) == pytest.approx(3.5134 * ratio**0.4 * count**0.6, rel=0.1)


@pytest.mark.parametrize("grain", [1, 20 * SECOND], ids=["distinct stamps", "shared stamps"])
def test_the_estimators_on_ticks_equal_their_twins(grain):
    series = []
    for times, prices in SERIES:
        stamps, rows = np.unique(times // grain * grain, return_index=True)
        series.append((stamps, prices[rows]))
    paths = Paths.of(series)
    np.testing.assert_array_equal(RefreshGrid().finish(paths)[1], twins.refreshed(series))
    np.testing.assert_allclose(pairwise.hayashi_yoshida(paths), twins.hayashi_yoshida(series), 1e-9)
    np.testing.assert_allclose(pairwise.two_scale(paths, 9), twins.two_scale(series, 9), 1e-9)
    accumulated = estimate(series, "cholcov").covariance
    np.testing.assert_allclose(accumulated, twins.cholcov(series, twins.modulated_in_blocks), 1e-9)


def test_cholcov_in_blocks_is_within_a_tenth_of_its_sampling_error_of_the_published_one():
    series, truth = noisy_ticks(np.random.default_rng(7), [8000, 4000, 6000, 3000], 2e-4)
    published = twins.cholcov(series)
    assert np.linalg.norm(estimate(series, "cholcov").covariance - published) < np.linalg.norm(published - truth) / 10


@pytest.mark.parametrize("name", ["cholcov", "kernel", "two-scale", "pre-averaged"])
def test_a_known_covariance_is_recovered_from_noisy_asynchronous_ticks(name):
    """Within four standard errors. With this noise, squared tick returns sum to many times the variance."""
    random, ratios = np.random.default_rng(3), []
    for _ in range(60):
        series, truth = noisy_ticks(random, [8000, 4000, 16_000], 3e-4)
        measurement = estimate(series, name)
        assert measurement.estimator == name
        ratios.append(measurement.covariance / truth)
    assert (np.abs(np.mean(ratios, axis=0) - 1) < 4 * np.std(ratios, axis=0) / len(ratios) ** 0.5).all()
    assert np.std(ratios, axis=0).max() < 0.35


def test_bipower_leaves_out_a_jump_that_sampled_takes_in():
    series, truth = noisy_ticks(np.random.default_rng(4), [20_000], 0.0)
    series[0][1][10_000:] += 3 * truth[0, 0] ** 0.5
    minutes = Sampling("calendar", MINUTE)
    assert estimate(series, "sampled", minutes).covariance > 8 * truth
    assert estimate(series, "bipower", minutes).covariance < 2 * truth


def test_a_calendar_grid_takes_the_last_tick_at_or_before_each_point():
    times, prices = CalendarGrid(0, TRADING_DAY, 7 * MINUTE).finish(Paths.of(SERIES))
    assert times[-2:].tolist() == [385 * MINUTE, 390 * MINUTE]
    np.testing.assert_array_equal(prices, twins.previous_prices(SERIES, times))


def test_a_tick_grid_takes_every_nth_stamp_and_the_last():
    stamps = np.unique(np.concatenate([times for times, _ in SERIES]))
    assert TickGrid(50).finish(Paths.of(SERIES))[0].tolist() == [*stamps[::50], stamps[-1]]


def hectic_opening(random):
    """Half of a variance of 1e-4 falls in the first twentieth of the day."""
    times = np.arange(10, 23_401, 10) * SECOND
    variances = np.where(times <= TRADING_DAY / 20, 19, 1) * 1e-4 / (2 * 19 * 117)
    return [(times, np.cumsum(np.sqrt(variances) * random.normal(size=len(times))))]


def test_business_time_puts_its_points_where_the_variance_is():
    times, _ = BusinessGrid(0, TRADING_DAY, 15 * MINUTE).finish(Paths.of(hectic_opening(np.random.default_rng(8))))
    assert (times[0], times[-1]) == (0, TRADING_DAY)
    assert 22 <= len(times) <= 27
    assert 0.25 < np.mean(times <= TRADING_DAY / 20) < 0.6


def test_business_time_is_unbiased_and_more_precise_than_the_clock_when_volatility_is_uneven():
    random = np.random.default_rng(9)
    days = [hectic_opening(random) for _ in range(300)]
    business, clock = (
        np.array([estimate(day, "sampled", sampling).covariance.item() / 1e-4 for day in days])
        for sampling in (BUSINESS, None)
    )
    assert abs(business.mean() - 1) < 4 * business.std() / len(days) ** 0.5
    assert business.std() < 0.6 * clock.std()


@pytest.mark.parametrize(
    "make",
    [
        RefreshGrid,
        lambda: TickGrid(7),
        lambda: CalendarGrid(0, TRADING_DAY, MINUTE),
        lambda: BusinessGrid(0, TRADING_DAY, 5 * MINUTE),
    ],
)
def test_a_grid_that_advances_as_ticks_arrive_equals_one_taken_at_the_end(make):
    grid = make()
    for until in range(0, TRADING_DAY, 437 * SECOND):
        grid.advance(Paths.of([(times[times <= until], prices[times <= until]) for times, prices in SERIES]), until)
    np.testing.assert_equal(grid.finish(Paths.of(SERIES)), make().finish(Paths.of(SERIES)))


def test_a_path_past_its_limit_keeps_one_tick_a_cell_and_its_calendar_prices():
    times, prices = noisy_ticks(np.random.default_rng(5), [5000], 1e-4)[0][0]
    times = np.unique(times // SECOND * SECOND)
    paths = Paths.empty(1, limit=100, cell=MINUTE)
    paths.reserve(100 + 390 + 1)
    for time, price in zip(times, prices, strict=False):
        record(paths.arrays, 0, time, price)
    points, sampled = CalendarGrid(0, TRADING_DAY, 5 * MINUTE).finish(paths)
    assert paths.lengths[0] < 490
    np.testing.assert_array_equal(sampled, twins.previous_prices([(times, prices)], points))


@pytest.mark.parametrize("name", ["kernel", "two-scale", "pre-averaged", "bipower"])
def test_a_symbol_with_a_few_trades_makes_an_estimator_fall_back_and_say_so(name):
    series = [*SERIES, (SERIES[0][0][::60], SERIES[0][1][::60])]
    measurement = estimate(series, name)
    assert measurement.estimator == "subsampled"
    assert measurement.notes[0].startswith(f"too few ticks for {name}: ")
    np.testing.assert_array_equal(measurement.covariance, estimate(series, "subsampled").covariance)


def test_a_symbol_that_stops_early_does_not_cut_short_the_others_refresh_times():
    times, prices = SERIES[1]
    measurement = estimate([SERIES[0], (times[:200], prices[:200])], "kernel")
    assert "refresh times span only" in measurement.notes[0]
    assert measurement.covariance[0, 0] == pytest.approx(estimate(SERIES[:1], "subsampled").covariance[0, 0])


def test_the_default_is_the_kernel_for_ticks_and_subsampled_for_bars_with_no_complaint():
    points = np.arange(0, TRADING_DAY + 1, MINUTE)
    bars = estimate([(points, column) for column in twins.previous_prices(SERIES, points).T], None)
    assert (bars.estimator, bars.notes) == ("subsampled", ())
    assert estimate(SERIES, None).estimator == "kernel"


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize(
    "sampling", [None, Sampling("calendar", MINUTE), Sampling("tick", 3), Sampling("refresh"), BUSINESS]
)
def test_awkward_markets_give_a_positive_semidefinite_matrix(name, sampling):
    """A bounce, twins, a constant price, a symbol without ticks, more symbols than returns."""
    times = np.arange(1, 27) * (TRADING_DAY // 26)
    bounce = times, np.log(100 + 0.01 * (np.arange(26) % 2))
    constant, silent = (SERIES[1][0], np.full(len(SERIES[1][0]), 4.0)), (times[:0], np.empty(0))
    few = [(times[:3] + shift, np.array([4.0, 4.1, 4.0 + shift / 100])) for shift in range(6)]
    for series in ([bounce], [bounce, SERIES[0]], [SERIES[0], SERIES[0], constant, silent, SERIES[2]], few):
        covariance = estimate(series, name, sampling).covariance
        np.testing.assert_allclose(covariance, covariance.T, rtol=1e-12)
        assert covariance.diagonal().min() >= 0
        assert np.linalg.eigvalsh(covariance).min() >= -1e-12 * covariance.max()


def test_a_repair_is_noted():
    """Less the noise that a pure bounce shows, the variance is below zero."""
    times = np.arange(1, 27) * (TRADING_DAY // 26)
    measurement = estimate([(times, np.log(100 + 0.01 * (np.arange(26) % 2)))], "two-scale")
    assert measurement.covariance[0, 0] == 0
    assert measurement.notes == ("repaired: negative eigenvalues were set to zero",)


def test_the_signature_shows_the_noise_and_the_best_step_is_bandi_and_russells():
    random, noise, count = np.random.default_rng(6), 5e-4, 50_000
    signature = Signature(1, [10 * SECOND, 30 * MINUTE])
    for _ in range(20):
        times = np.linspace(0, TRADING_DAY, count, dtype=np.int64)
        prices = 0.01 * random.normal(size=count).cumsum() / count**0.5 + noise * random.normal(size=count)
        signature.add(Paths.of([(times, prices)]), 0, TRADING_DAY)
    assert signature.variances[0, 0] / 20 == pytest.approx(1e-4 + 2340 * 2 * noise**2, rel=0.05)
    assert signature.variances[0, 1] / 20 == pytest.approx(1e-4 + 13 * 2 * noise**2, rel=0.3)
    assert signature.optimal_steps()[0] == pytest.approx(TRADING_DAY / (1e-8 / (2 * noise**2) ** 2) ** (1 / 3), rel=0.2)
