import json

import numpy as np
import pytest

from connectors.schema.ticks import condition_bits
from connectors.times import MINUTE
from filters.cleaning.merging import medians
from tests.monitor.measurement.feeds import START, measure, measurer, ticks


def test_trades_at_the_end_of_an_interval_are_one_sample_in_it_at_their_median():
    (first, second), counts, _ = measure(ticks([100, 100.02, 100.09, 100.01, 100.03], [1, 60, 60, 60, 61]))
    assert (first.slot.end, first.prices[0], first.ticks[0]) == (START + MINUTE, 100.02, 2)
    assert second.returns[0] == pytest.approx(np.log(100.03 / 100.02))
    assert counts == {"accepted": 3, "same_time": 2}


def test_medians_equal_a_plain_twin():
    random = np.random.default_rng(1)
    time, symbol = np.sort(random.geometric(0.1, 2000)), random.integers(3, size=2000, dtype=np.int32)
    values = random.choice([np.nan, 0, *range(1, 30)], 2000)
    expected = np.full(2000, np.nan)
    for key in set(zip(time, symbol, strict=True)):
        rows = np.flatnonzero((time == key[0]) & (symbol == key[1]))
        if (values[rows] > 0).any():
            expected[rows[0]] = np.median(values[rows][values[rows] > 0])
    np.testing.assert_array_equal(medians(time, symbol, values, 3), expected)


@pytest.mark.parametrize("spacing", [0.001, 1, 10, 60])
def test_a_zero_is_rejected_and_a_lone_spike_filtered(spacing):
    feed = ticks([57000, 0, 57001, 58500, 57002], spacing * np.arange(1, 6))
    (interval,), counts, (rejection,) = measure(feed, interval="1h", estimator="hayashi-yoshida")
    assert counts == {"accepted": 3, "bad_price": 1, "spike": 1}
    assert (rejection.reason, json.loads(rejection.record)["price"]) == ("bad_price", 0)
    assert interval.realized[0, 0] == pytest.approx(2 / 57001**2)
    assert not interval.suspect


def test_without_cleaning_only_impossible_prices_go():
    assert measure(ticks([57000, np.inf, np.nan, 58500, 57002]), clean=False)[1] == {"accepted": 3, "bad_price": 2}


@pytest.mark.parametrize("fall", [[40, 40.01], [80, 60, 50, 40, 40.01]], ids=["at once", "by steps"])
def test_a_lasting_fall_is_accepted_whole(fall):
    (interval,), counts, _ = measure(ticks([100, 100.01] * 10 + fall), estimator="hayashi-yoshida")
    assert counts == {"accepted": 20 + len(fall)}
    assert interval.returns[0] == pytest.approx(np.log(0.4001))
    assert interval.realized[0, 0] == pytest.approx((np.diff(np.log([100.01, *fall])) ** 2).sum(), rel=1e-4)
    assert not interval.suspect


def test_a_fall_on_the_last_tick_is_flagged_and_then_counted_in_the_next_interval():
    (first, second), _, _ = measure(ticks([100, 100, 40, 40, 40], [57, 58, 59, 61, 62]), estimator="sampled")
    assert (first.returns[0], first.suspect) == (0, {"A": "its jump from 100 to 40 waits for the next tick"})
    assert (second.returns[0], second.realized[0, 0]) == pytest.approx((np.log(0.4), np.log(0.4) ** 2))
    assert not second.suspect


def test_a_jump_in_bars_lands_in_its_own_interval():
    prices = [100, 100.01] * 10 + [85, 85.01]
    intervals, _, _ = measure(ticks(prices, 60 * np.arange(1, 23)))
    np.testing.assert_allclose([interval.returns[0] for interval in intervals[1:]], np.diff(np.log(prices)))
    assert all(interval.realized is None and not interval.suspect for interval in intervals)


@pytest.mark.parametrize("spacing", [1, 60])
def test_a_price_that_goes_through_zero_is_never_nan_and_always_in_doubt(spacing):
    intervals, _, rejections = measure(ticks([18, 0.01, -37.63, 10], spacing * np.arange(1, 5)))
    assert [rejection.reason for rejection in rejections] == ["bad_price"]
    assert len(intervals) == (1 if spacing == 1 else 4)
    assert all(np.isfinite(interval.returns).all() for interval in intervals)
    assert all("A" in interval.suspect for interval in intervals[spacing > 1 :])


def test_a_coarse_tick_size_is_soon_taken_for_the_usual_move():
    assert measure(ticks([1.00, 1.01] * 25))[1]["spike"] <= 2


def test_crossed_one_sided_and_wide_quotes_are_left_out_and_the_rest_give_their_mid():
    bid = [99.99, 99.99, 100.02, 0, 80, 100.01]
    ask = [100.01, 100.01, 100.0, 100.01, 100.01, 100.01]
    (interval,), counts, rejections = measure(ticks(None, bid=bid, ask=ask))
    assert counts == {"accepted": 3, "crossed_quote": 1, "bad_price": 1, "wide_quote": 1}
    assert sorted(rejection.reason for rejection in rejections) == ["bad_price", "crossed_quote"]
    assert interval.prices[0] == 100.01


def test_a_lasting_widening_of_the_spread_is_soon_accepted():
    half = np.repeat([0.005, 1.0], [100, 50])
    assert 0 < measure(ticks(None, bid=100 - half, ask=100 + half), interval="5m")[1]["wide_quote"] < 15


def test_quotes_give_the_price_only_while_a_symbol_is_not_trading():
    quotes = ticks(None, [30, 90], bid=[100.01, 100.03], ask=[100.03, 100.05])
    intervals, counts, _ = measure(ticks([100]), quotes)
    assert [interval.prices[0] for interval in intervals] == pytest.approx([100, 100.04])
    assert counts == {"accepted": 2, "quote_beside_trades": 1}


def test_a_repeated_trade_id_counts_once_unless_an_hour_has_passed():
    feed = ticks([100] * 6, [1, 1, 2, 70, 71, 4000], trade_id=[7, 7, 0, 7, 0, 7])
    assert measure(feed)[1] == {"accepted": 4, "repeated_id": 2}


def test_corrected_trades_and_irregular_sales_are_left_out():
    conditions = [condition_bits(codes) for codes in ("@", "F I", "4 B", "Z", "")]
    feed = ticks([100] * 5, conditions=conditions, correction=[0, 0, 0, 0, 8])
    assert measure(feed)[1] == {"accepted": 2, "sale_condition": 2, "corrected": 1}
    assert measure(feed, excluded_conditions="I")[1] == {"accepted": 3, "sale_condition": 1, "corrected": 1}


@pytest.mark.parametrize("code", [2.0**63 / 1e9, 2.0**63, 2.0**64 / 1e4, 214748.3647, 4294967295, 99999.99, 999])
def test_a_run_of_codes_for_no_value_is_set_aside(code):
    mids = np.array([50, 50.01, code, code, 50.02, 50.01])
    (interval,), counts, _ = measure(ticks(None, bid=mids, ask=mids))
    (clean,), _, _ = measure(ticks(None, [1, 2, 5, 6], bid=mids[mids < 99], ask=mids[mids < 99]))
    assert counts == {"accepted": 4, "bad_price": 2}
    assert (interval.returns, interval.realized, interval.suspect) == (clean.returns, clean.realized, {})


def test_bad_prints_that_confirm_each_other_just_before_a_close_are_in_doubt():
    (first, second), _, _ = measure(ticks([100, 100, 40, 40, 100, 100], [1, 50, 55, 58, 61, 62]))
    assert "less than half a minute" in first.suspect["A"]
    assert "come back" in second.suspect["A"]
    assert [one.believed("A").returns[0] for one in (first, second)] == pytest.approx([0, 0])


def test_a_real_price_may_be_all_nines():
    assert measure(ticks([9999.5, 9999.99, 9999, 10000.5]))[1] == {"accepted": 4}


@pytest.mark.parametrize(("last", "doubted"), [(31, False), (50, True)])
@pytest.mark.parametrize("bid", [0, 101, 2.0**63])
def test_rejected_quotes_that_outlast_the_last_price_put_it_in_doubt(bid, last, doubted):
    feed = ticks(None, [10, 30, last, 70], bid=[100, 100, bid, 100], ask=[100.02] * 4)
    (first, second), _, _ = measure(feed)
    assert ("rejected" in first.suspect.get("A", ""), second.suspect) == (doubted, {})


def test_a_symbol_that_is_only_spelt_differently_is_pointed_out_once(caplog):
    running = measurer(["BRK.B", "IBM"])
    for name in ("brk b", "MSFT", "brk b", "IBM"):
        running.add(ticks([100], symbol=name))
    (warning,) = caplog.messages
    assert "'brk b'" in warning
    assert "'BRK.B'" in warning
