"""A portfolio that trades into other positions is as one that always held them."""

import dataclasses
from functools import cache

import numpy as np
import pytest

from connectors.codecs.state import decode_state, encode_state
from connectors.schema.events import Positions
from monitor.engine.forecasting import history
from monitor.engine.resume import resume_book
from monitor.engine.risk.relearning import Past
from tests.monitor.markets import configure, days, encoded, figure, new_book, run, simulated_returns

LONG, SHORT = {"A": 1e6, "B": 1e6}, {"A": -1e6, "B": -1e6}
KEYS = {"models": ["ewma", "gjr"], "horizons": [1, 10], "confidence": [0.99]}
FLIP = 900


@cache
def skewed():
    """Falls are half as large again as rises."""
    returns = simulated_returns(FLIP + 30)
    returns = np.where(returns < 0, 1.5 * returns, returns)
    return days(returns - returns.mean())


def with_flip(exposures):
    intervals = list(skewed())
    trade = Positions(timestamp=intervals[FLIP].slot.end, portfolio="desk", exposures=exposures)
    intervals[FLIP] = dataclasses.replace(intervals[FLIP], events=(trade,))
    return intervals


def book(exposures):
    return new_book(portfolios={"desk": {"exposures": exposures}}, **KEYS)


@cache
def always_long():
    return run(book(LONG), skewed())[FLIP:]


@cache
def short_until_the_flip():
    engine = book(SHORT)
    last = run(engine, skewed()[:FLIP])[-1]
    return encode_state(engine.save()), last


def resumed(exposures, change=lambda tree: None):
    change(tree := decode_state(short_until_the_flip()[0]))
    return resume_book(configure(portfolios={"desk": {"exposures": exposures}}, **KEYS), "main", tree)


def assert_as_always_long(closes, tolerance=0.05):
    for close, always in zip(closes, always_long(), strict=True):
        assert [row.var for row in close.risk[0].risk] == pytest.approx(
            [row.var for row in always.risk[0].risk], rel=tolerance
        )
        assert close.risk[0].status == "ok"


def test_the_tails_of_the_two_sides_differ_by_more_than_the_tolerance():
    short = run(resumed(SHORT), skewed()[FLIP : FLIP + 1])[0]
    assert figure(short.risk[0], "ewma").var < 0.92 * figure(always_long()[0].risk[0], "ewma").var


def test_from_the_close_after_a_flip_every_var_is_that_of_a_portfolio_that_always_held_it():
    assert_as_always_long(run(resumed(SHORT), with_flip(LONG)[FLIP:]))


def test_that_holds_where_correlations_are_kept_only_now_and_then(monkeypatch):
    monkeypatch.setattr(history, "_MOST_CORRELATIONS", 2000)
    engine = book(SHORT)
    assert_as_always_long(run(engine, with_flip(LONG))[FLIP:])
    assert len(engine.forecaster.history.history.correlations) < 30


def test_that_holds_where_the_configuration_changes_the_positions():
    assert_as_always_long(run(resumed(LONG), skewed()[FLIP:]))


def test_positions_from_the_configuration_are_learned_at_the_start_and_not_again_after_a_restart(monkeypatch):
    engine, config = resumed(LONG), configure(portfolios={"desk": {"exposures": LONG}}, **KEYS)
    monkeypatch.delattr(Past, "relearn")
    restarted = resume_book(config, "main", decode_state(encode_state(engine.save())))
    assert encoded(run(restarted, skewed()[FLIP:])) == encoded(run(engine, skewed()[FLIP:]))


def test_that_holds_for_a_state_without_past_forecasts():
    assert_as_always_long(run(resumed(SHORT, lambda tree: tree["book"].pop("history")), with_flip(LONG)[FLIP:]))


def test_a_restart_changes_no_bit_of_what_is_learned_again():
    assert encoded(run(resumed(SHORT), with_flip(LONG)[FLIP:])) == encoded(run(book(SHORT), with_flip(LONG))[FLIP:])


def test_a_small_trade_keeps_what_was_learned():
    larger = {symbol: 3 * money for symbol, money in SHORT.items()}
    traded, plain = (run(resumed(SHORT), rows[FLIP : FLIP + 1])[0].risk[0] for rows in (with_flip(larger), skewed()))
    assert (traded.weights, figure(traded, "ewma").var) == (plain.weights, pytest.approx(3 * figure(plain, "ewma").var))


def test_after_a_rewind_the_sequence_rises_and_each_close_names_the_one_that_it_corrects():
    first = run(resumed(SHORT), skewed()[FLIP : FLIP + 5])
    engine = resumed(SHORT)
    engine.rewound({close.interval.slot.end: close.realized.sequence for close in first[:3]})
    engine = resume_book(
        configure(portfolios={"desk": {"exposures": SHORT}}, **KEYS), "main", decode_state(encode_state(engine.save()))
    )
    again = run(engine, skewed()[FLIP : FLIP + 5])
    stamps = [{(message.sequence, message.replaces) for message in close.messages} for close in again]
    assert stamps == [{(FLIP + 4 + step, FLIP + 1 + step if step < 3 else None)} for step in range(5)]
    assert [close.risk[0].risk for close in again] == [close.risk[0].risk for close in first]


def test_breaches_of_the_figures_from_before_a_flip_do_not_correct_those_after_it():
    engine = resumed(SHORT)
    closes = run(engine, with_flip({"A": 1e9, "B": 1e9})[FLIP : FLIP + 1])
    learned = engine.basis().forecast.calibration.corrections[0, 1, 0]
    # Restarted, so the allowances must have been saved.
    config = configure(portfolios={"desk": {"exposures": SHORT}}, **KEYS)
    engine = resume_book(config, "main", decode_state(encode_state(engine.save())))
    closes += run(engine, days(np.full((FLIP + 10, 1, 3), -1e-4))[FLIP + 1 :])
    assert sum(breach.horizon == 10 for close in closes for breach in close.risk[0].breaches) >= 5
    assert engine.basis().forecast.calibration.corrections[0, 1, 0] < learned
