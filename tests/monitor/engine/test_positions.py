import dataclasses

import numpy as np
import pytest

from connectors.schema.events import Positions, Split
from tests.monitor.markets import days, figure, new_book, run, simulated_returns


def with_events(interval, *events, prices=None):
    at = None if prices is None else np.array(prices, dtype=float)
    return dataclasses.replace(interval, events=events, event_prices=at)


def trade(**keys):
    return Positions(timestamp=0, **{"portfolio": "desk", **keys})


@pytest.mark.parametrize("kind", ["exposures", "quantities"])
def test_pnl_goes_to_what_was_held_before_and_after_a_trade(kind):
    *intervals, last = days(simulated_returns(10))
    before, after = intervals[-1].prices, last.prices
    dealt = before * 1.02
    book = new_book(portfolios={"desk": {kind: {"A": 1000, "B": 500}}})
    message = run(book, [*intervals, with_events(last, trade(**{kind: {"A": -2000}}), prices=[dealt])])[-1].risk[0]
    legs = [(1000, before[0], dealt[0]), (-2000, dealt[0], after[0]), (500, before[1], after[1])]
    expected = sum(size * (end - start) / (1 if kind == "quantities" else start) for size, start, end in legs)
    assert message.pnl == pytest.approx(expected)
    assert message.contributions[0].exposure == pytest.approx(-2000 * (after[0] if kind == "quantities" else 1))


def test_a_split_changes_neither_var_nor_pnl():
    plain = days(simulated_returns(60))
    split = plain[:40] + [dataclasses.replace(one, prices=one.prices / [4, 1, 1]) for one in plain[40:]]
    split[40] = with_events(split[40], Split(timestamp=0, symbol="A", ratio=4))
    one, other = (
        run(new_book(portfolios={"desk": {"quantities": {"A": 100, "B": 50}}}), rows) for rows in (plain, split)
    )
    for first, second in zip(one[5:], other[5:], strict=True):
        assert second.risk[0].pnl == pytest.approx(first.risk[0].pnl)
        assert figure(second.risk[0]).var == pytest.approx(figure(first.risk[0]).var)


def test_portfolio_models_are_rebuilt_from_the_history_of_the_new_positions():
    returns = simulated_returns(700) * [1, 1, 5]
    returns[690:, :, 2] *= 4
    intervals = days(returns)
    intervals[-1] = with_events(intervals[-1], trade(exposures={"A": 0, "C": 2e6}))
    portfolios = {"desk": {"exposures": {"A": 1e6}}, "always": {"exposures": {"C": 2e6}}}
    closes = run(new_book(models=["garch"], portfolios=portfolios), intervals)
    switched, always = (figure(message, "garch").var for message in closes[-1].risk)
    assert switched > 10 * figure(closes[-2].risk[0], "garch").var
    assert switched == pytest.approx(always, rel=0.3)


def test_a_portfolio_can_go_flat_and_come_back():
    intervals = days(simulated_returns(330))
    intervals[300] = with_events(intervals[300], trade(exposures=dict.fromkeys("ABC", 0)))
    intervals[320] = with_events(intervals[320], trade(exposures={"A": 1e6}))
    closes = run(new_book(models=["garch"]), intervals)
    assert (closes[310].risk[0].pnl, figure(closes[310].risk[0]).var) == (0, 0)
    assert figure(closes[320].risk[0]).var > 1e4
    assert set(closes[-1].risk[0].weights) == {"garch", "ewma"}


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (trade(exposures={"A": 1, "XYZ": 1}), "XYZ is not among the book's symbols"),
        (trade(quantities={"A": 1}), "is kept in `exposures`"),
        (trade(portfolio="nobody", exposures={"A": 1}), "there is no portfolio nobody"),
        (trade(book="mian", exposures={"A": 1}), "there is no portfolio desk in book mian"),
    ],
)
def test_a_trade_that_cannot_be_applied_is_rejected_whole_and_by_name(event, cause):
    (interval,) = days(simulated_returns(1))
    close = new_book().close(with_events(interval, event))
    assert cause in close.rejections[0].detail
    assert close.risk[0].gross_exposure == 1.8e6
