"""Real ticks, and the figures of R's highfrequency package for them."""

from functools import cache

import numpy as np
import pytest

from connectors.schema.ticks import Ticks
from connectors.times import MINUTE
from filters.matrices import correlation
from filters.realized import pairwise, synchronised
from filters.realized.sampling import CalendarGrid, RefreshGrid
from monitor.config import parse_config
from monitor.measurement.measurer import Measurer
from monitor.measurement.settings import MeasurementSettings
from monitor.offline.inputs import Inputs
from monitor.offline.replay import replay
from tests.monitor.measurement.feeds import at, measure
from tests.support import data_file, read_lines, reference

FUND = "trades_etf3_2014-09-17.csv.gz"


@cache
def inputs(name):
    return Inputs([data_file(name)])


def measured(name, **settings):
    """The intervals, and the measurer after the last."""
    running, intervals = (
        Measurer(MeasurementSettings(symbols=inputs(name).symbols(), **{"calendar": "XNYS", **settings})),
        [],
    )
    for batch in inputs(name).batches():
        running.add(batch.ticks)
        intervals += running.advance(batch.watermark or 0)
    return intervals, running


@cache
def fund_paths():
    return measured(FUND, clean=False)[1].paths


def from_r(entry):
    return np.array(reference("highfrequency.json")["estimates"][entry]["value"])


@pytest.mark.parametrize(
    ("estimator", "sampling", "entry", "tolerance"),
    [
        ("sampled", "1s", "rCov_1sec", 1e-10),
        ("sampled", "1m", "rCov_1min", 1e-10),
        ("sampled", "5m", "rCov_5min", 1e-10),
        ("sampled", "refresh", "rCov_refresh", 1e-10),
        ("bipower", "1m", "rBPCov_1min", 1e-10),
        ("bipower", "5m", "rBPCov_5min", 1e-10),
        # R departs from the published formula in these.
        ("subsampled", "5m", "rAVGCov_5min_k1", 0.01),
        ("cholcov", None, "rCholCov_default", 0.02),
        ("pre-averaged", None, "rMRCov_default", 0.01),
        ("kernel", None, "rKernelCov_parzen20_refresh", 0.02),
    ],
)
def test_an_estimator_matches_r(estimator, sampling, entry, tolerance):
    (day,), _ = measured(FUND, estimator=estimator, sampling=sampling, clean=False)
    assert (day.estimator, day.notes) == (estimator, ())
    np.testing.assert_allclose(day.realized, from_r(entry), rtol=tolerance)
    assert np.linalg.eigvalsh(day.realized).min() > 0


def test_refresh_times_match_r():
    expected = reference("highfrequency.json")["refreshTime"]
    times, prices = RefreshGrid().finish(fund_paths())
    assert len(times) == expected["rows"]
    np.testing.assert_allclose(
        np.exp(prices[[0, 1, 2, -1]]), [*expected["first_prices"], expected["last_prices"]], 1e-10
    )
    pairs = [fund_paths().select(np.array(pair)) for pair in ([0, 1], [0, 2], [1, 2])]
    assert [len(RefreshGrid().finish(pair)[0]) for pair in pairs] == list(expected["pair_rows"].values())


@pytest.mark.parametrize(("slow", "entry"), [(300, "rTSCov_default"), (30, "rTSCov_K30")])
def test_two_scales_match_r(slow, entry):
    np.testing.assert_allclose(pairwise.two_scale(fund_paths(), slow), from_r(entry), rtol=1e-10)


def test_hayashi_yoshida_matches_an_independent_computation():
    expected = reference("highfrequency.json")["not_from_the_package"]["hayashi_yoshida_on_raw_ticks"]
    np.testing.assert_allclose(pairwise.hayashi_yoshida(fund_paths()), expected, rtol=1e-10)


def test_the_kernels_sums_give_rs_flat_top_kernel_when_given_its_weights():
    _, prices = CalendarGrid(at("2014-09-17T13:30"), at("2014-09-17T20:00"), MINUTE).finish(fund_paths())
    covariance = synchronised.weighted_autocovariances(np.diff(prices, axis=0), synchronised.parzen(np.arange(5) / 5))
    np.testing.assert_allclose(covariance, from_r("rKernelCov_parzen5_1min"), rtol=1e-10)


def test_raw_trades_give_the_kernel_variance_of_the_vendors_cleaned_ones():
    raw, cleaned = (
        [day.realized[0, 0] for day in measured(f"taq_xxx_2018-01_trades_{kind}.csv.gz", estimator="kernel")[0]]
        for kind in ("raw", "cleaned")
    )
    assert len(raw) == 2
    assert raw == pytest.approx(cleaned, rel=0.15)


def test_a_week_of_unfiltered_trades_gives_its_half_hours_and_loses_few_to_the_spike_filter():
    intervals, running = measured("trades_us4_2013-10.csv.gz", interval="30m")
    assert (len(intervals), {interval.estimator for interval in intervals}) == (65, {"kernel"})
    assert sum(running.counts.values()) == 2_793_812
    assert 10 < running.counts["spike"] < 200


def test_no_real_move_in_the_hourly_bars_of_2008_is_taken_for_a_spike():
    source = inputs("bars_1h_us5_1998-2021.parquet")
    bars = Ticks.concatenate([batch.ticks for batch in source.batches()])
    year = bars.take((bars.time > at("2008-01-01T00:00")) & (bars.time < at("2009-01-01T00:00")))
    days, counts, _ = measure(year, symbols=source.symbols(), calendar="XNYS", interval="1d")
    assert (len(days), counts.get("spike")) == (253, None)
    assert min(day.returns.min() for day in days) < np.log(0.5)


@pytest.mark.parametrize(
    ("name", "calendar", "interval", "closes"),
    [("quotes_fx_gold_2014-05.csv.gz", "FX", "30m", 330), ("bars_5min_etf7_2020-2023.parquet", "XNYS", "1d", 864)],
)
def test_round_the_clock_quotes_and_sparse_bars_replay_to_a_finite_var(name, calendar, interval, closes, tmp_path):
    symbols = inputs(name).symbols()
    desk = {"exposures": dict.fromkeys(symbols, 1e6)}
    book = {"symbols": symbols, "calendar": calendar, "interval": interval, "portfolios": {"desk": desk}}
    replay(parse_config({"books": {"book": {**book, "models": ["ewma"]}}}), inputs(name), tmp_path)
    messages = read_lines(tmp_path / "risk.jsonl")
    assert len(messages) == closes
    assert all(0 < message["risk"][0]["var"] < 1e6 * len(symbols) for message in messages[30:])


def test_the_minutes_of_a_day_sum_to_its_variances_and_correlations():
    minutes, days = (sum(one.realized for one in measured(FUND, interval=length)[0]) for length in ("1m", "1d"))
    np.testing.assert_allclose(minutes.diagonal(), days.diagonal(), rtol=0.15)
    np.testing.assert_allclose(correlation(minutes), correlation(days), atol=0.06)
