import numpy as np
import pytest

from connectors.errors import InputError
from connectors.schema.events import Announcement
from connectors.times import SECOND
from tests.monitor.measurement.feeds import START, measure, measurer, ticks


def signal(name, *batches, **settings):
    return [interval.signals.get(name) for interval in measure(*batches, signals=[name], **settings)[0]]


def test_a_price_outside_the_book_counts_at_any_hour_and_opens_no_interval():
    index = ticks([15, 16, 17], [-600, 130, 190], "VIX")
    assert signal("price:VIX", ticks([100] * 3, [1, 61, 241]), index, calendar="Mon-Fri 15:00-16:00 UTC") == [
        15,
        None,
        17,
    ]


def test_a_trade_is_signed_by_the_feed_then_by_the_earlier_quote_then_by_the_filter():
    quotes = ticks(None, [0.5, 3], bid=[99.98, 99.90], ask=[100.02, 100.04])
    trades = ticks([100.02, 100.02, 99.98, 99.97], size=[1, 10, 100, 1000], side=[-1, 0, 0, 0])
    assert signal("order_flow:A", quotes, trades) == [-1 + 10 - 100 - 1000]


def test_flow_is_unknown_until_a_symbol_trades_and_then_zero_when_it_does_not():
    quotes = ticks(None, [1, 61, 150], bid=[99.98] * 3, ask=[100.02] * 3)
    assert signal("order_flow:A", quotes, ticks([100.02], [62], size=[5])) == [None, 5, 0]


def test_the_whole_book_is_the_mean_of_its_symbols():
    trades = ticks([100], size=[10], side=[1]), ticks([50], symbol="B", size=[4], side=[-1])
    assert signal("order_flow:*", *trades, symbols="ABC") == [3]


def test_sidedness_tells_two_sided_trading_from_one_sided():
    seconds = np.repeat([1, 11, 21, 31], [2, 6, 2, 6])
    assert signal("sidedness:A", ticks([100] * 16, seconds, side=[1, -1] * 8)) == pytest.approx([1])
    assert signal("sidedness:A", ticks([100] * 16, seconds, side=[1] * 8 + [-1] * 8))[0] < -0.5


def test_a_surprise_is_in_the_units_of_its_own_past_and_in_the_interval_that_it_moves():
    events = [
        Announcement(timestamp=START + 5 * SECOND, name="jobs", expected=200, actual=230),
        Announcement(timestamp=START + 6 * SECOND, name="prices", expected=0, actual=9),
        Announcement(timestamp=START + 70 * SECOND, name="jobs", scheduled=START + 120 * SECOND, expected=100),
        Announcement(timestamp=START + 120 * SECOND, name="jobs", actual=60),
        Announcement(timestamp=START + 190 * SECOND, name="jobs", actual=1),
    ]
    surprises = signal("surprise:jobs", ticks([100] * 4, [1, 61, 121, 181]), events=events)
    assert surprises == pytest.approx([1, 0, -40 / np.sqrt((30**2 + 40**2) / 2), 0])


@pytest.mark.parametrize("name", ["flow:A", "price:", "price:*"])
def test_an_unknown_signal_is_named(name):
    with pytest.raises(InputError, match="unknown signal"):
        measurer(signals=[name])


def test_the_spread_is_between_the_mean_prices_of_purchases_and_sales_and_unknown_with_one_side():
    trades = ticks([100.01, 100.05, 99.98, 100.0], [1, 2, 3, 61], size=[300, 100, 50, 7], side=[1, 1, -1, 1])
    assert signal("spread:A", trades) == [pytest.approx(0.04 / 100), None]


def test_volume_counts_trades_without_a_sign_and_no_quotes():
    quotes = ticks(None, [1, 130, 190], bid=[99.98] * 3, ask=[100.02] * 3)
    assert signal("volume:A", quotes, ticks([100, 100.02], [62, 63], size=[5, 6])) == [None, 11, 0, 0]


@pytest.mark.parametrize(("interval", "days_end"), [("1m", 1), ("1d", 0)])
def test_illiquidity_is_the_mean_ratio_of_the_last_finished_day(interval, days_end):
    trades = ticks([100, 100.1, 100.1, 99.9, 100, 100], [1, 2, 61, 62, 86_401, 86_461], size=[1000] * 6)
    found = signal("illiquidity:A", trades, calendar="Mon-Fri 15:00-15:02 UTC", interval=interval)
    by_minute = (np.log(1.001) / 0.2001 + np.log(100.1 / 99.9) / 0.2) / 2
    assert found[:days_end] == [None] * days_end
    assert found[days_end:-1] == pytest.approx([by_minute] * 2 if days_end else [np.log(100 / 99.9) / 0.4001])
    assert found[-1] == 0


@pytest.mark.parametrize("last", [9999, 35], ids=["a code for no value", "a lone jump"])
def test_a_price_signal_is_the_cleaned_price(last):
    running = measurer(signals=["price:V"])
    running.add(ticks([100] * 60))
    running.add(ticks([20] * 59 + [last], symbol="V"))
    (interval,) = running.advance(START + 100 * SECOND)
    assert interval.signals == {"price:V": 20}


def test_signals_that_rest_on_doubted_prices_are_left_out_and_teach_nothing():
    def signals(prices):
        sides = {"side": [1, -1] * 90, "size": [100] * 180}
        names = ["price:A", "spread:A", "illiquidity:A", "volume:A"]
        intervals, _, _ = measure(ticks(prices, **sides), signals=names, calendar="Mon-Fri 15:00-15:03 UTC")
        return [interval.signals for interval in intervals]

    prices = np.tile([100.01, 100.0], 90)
    clean, damaged = signals(prices), signals(prices / np.where(np.arange(180) >= 80, 100, 1))
    assert {"price:A", "spread:A"} <= clean[1].keys()
    assert damaged[1] == {"volume:A": 6000}
    assert damaged[2]["illiquidity:A"] < 100 * clean[2]["illiquidity:A"]
