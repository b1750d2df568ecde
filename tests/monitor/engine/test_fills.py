"""Fills, cancels and restatements, at closes."""

import dataclasses
from collections import defaultdict

import numpy as np
import pytest

from connectors.codecs.events import decode_event
from connectors.codecs.state import decode_state, encode_state
from connectors.schema.events import BadFill, Dividend, Fill, Positions, Split
from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME, InputBatch
from connectors.times import DAY, HOUR
from monitor.engine.positions.routing import Routing
from monitor.engine.resume import resume_book
from tests.monitor.markets import START, SYMBOLS, configure, days, new_book, run, simulated_returns

INTERVALS = days(simulated_returns(60))
KINDS = ["quantities", "exposures"]


def fill(day, id="F1", symbol="A", quantity=10.0, **keys):
    """At noon of a day, at the price of the day before."""
    price = INTERVALS[day - 1].prices[SYMBOLS.index(symbol)].item() if symbol in SYMBOLS else 1.0
    keys = {"timestamp": START + day * DAY + 12 * HOUR, "price": price, "portfolio": "desk", **keys}
    return Fill(id=id, symbol=symbol, quantity=quantity, **keys)


def cancel(day, id="F1"):
    return Fill(timestamp=START + day * DAY + 13 * HOUR, portfolio="desk", id=id, cancel=True)


def restate(day, **quantities):
    return Positions(timestamp=START + day * DAY + 14 * HOUR, portfolio="desk", quantities=quantities, replace=True)


def closes(events, kind="quantities", positions=None, restart=False):
    """The closes of a portfolio, with `events` by the day on which they come."""
    keys = {"portfolios": {"desk": {kind: positions or {}}}}
    book, found = new_book(**keys), []
    for day, interval in enumerate(INTERVALS):
        found += run(book, [dataclasses.replace(interval, events=tuple(events.get(day, ())))])
        if restart and day in events:
            book = resume_book(configure(**keys), "main", decode_state(encode_state(book.save())))
    return found


def units(close):
    return {
        row.symbol: round(row.exposure / close.interval.prices[SYMBOLS.index(row.symbol)], 9)
        for row in close.risk[0].contributions
    }


def total(found):
    return sum(close.risk[0].pnl for close in found)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(5))
def test_positions_and_pnl_agree_with_a_plain_ledger(kind, seed):
    """Over random fills, repeats, cancels and splits, of which some come days late or before their fill."""
    random, count = np.random.default_rng(seed), 40
    splits = [
        Split(timestamp=START + day * DAY + HOUR, symbol=symbol, ratio=ratio)
        for day, symbol, ratio in ((12, "A", 4.0), (20, "B", 0.5), (25, "A", 1.5))
    ]

    def shares(symbol, time):
        return np.prod([one.ratio for one in splits if one.symbol == symbol and one.timestamp <= time])

    times = START + (6 * HOUR * np.arange(1, 4 * count + 1)).repeat(3)
    which, worth = (
        np.tile(np.arange(3, dtype=np.int32), 4 * count),
        100 * np.exp(random.normal(0, 0.003, (4 * count, 3)).cumsum(axis=0)).ravel(),
    )
    ticks = Ticks(
        tuple(SYMBOLS), times, which, worth / [shares(SYMBOLS[at], time) for at, time in zip(which, times, strict=True)]
    )
    arrivals, standing = defaultdict(list), []
    for split in splits:
        arrivals[(split.timestamp - START) // DAY].append(split)
    for number in range(150):
        time, symbol = START + int(random.integers(2 * DAY, 32 * DAY)), random.choice(SYMBOLS).item()
        price = random.uniform(95, 105) / shares(symbol, time)
        one = Fill(
            timestamp=time,
            portfolio="desk",
            id=str(number),
            symbol=symbol,
            quantity=random.normal(0, 50),
            price=float(price),
            fee=random.uniform(),
        )
        day = (time - START) // DAY
        for _ in range(random.integers(1, 3)):
            arrivals[day + random.choice([0, 0, 3])].append(one)
        if (random.random() < 0.25 and day < 10) or random.random() < 0.2:
            arrivals[day + random.integers(3)].append(
                Fill(timestamp=time + 1, portfolio="desk", id=one.id, cancel=True)
            )
        else:
            standing.append(one)

    book, found = new_book(portfolios={"desk": {kind: {}}}), []
    for day in range(count):
        today = ticks.take((ticks.time - 1 - START) // DAY == day)
        found += book.process(InputBatch(today, START + (day + 1) * DAY + HOUR, arrivals[day]))
    last, held, cash = ticks.price[-3:], np.zeros(3), 0.0
    for one in standing:
        held[SYMBOLS.index(one.symbol)] += (
            one.quantity * shares(one.symbol, END_OF_TIME) / shares(one.symbol, one.timestamp)
        )
        cash -= one.quantity * one.price + one.fee
    assert [row.exposure for row in found[-1].risk[0].contributions] == pytest.approx(held * last, rel=1e-9)
    assert total(found) == pytest.approx(cash + held @ last, rel=1e-9)
    assert (found[-1].risk[0].status, book.take_rejections(), [r for one in found for r in one.rejections]) == (
        "ok",
        [],
        [],
    )


def test_filled_units_stand_beside_constant_money_and_a_round_trip_leaves_nothing():
    trades = {40: [fill(40, quantity=0.1), fill(40, "F2", quantity=0.2)], 45: [fill(45, "F3", quantity=-0.3)]}
    plain, traded = (closes(events, "exposures", {"A": 1000}) for events in ({}, trades))
    assert traded[42].risk[0].gross_exposure == pytest.approx(1000 + 0.3 * INTERVALS[42].prices[0])
    assert traded[45].risk[0].gross_exposure == 1000
    assert total(traded) - total(plain) == pytest.approx(0.3 * (INTERVALS[44].prices[0] - INTERVALS[39].prices[0]))


def test_a_repeat_counts_once_also_across_a_restart():
    found = closes({40: [fill(40), fill(40)], 47: [fill(40)]}, restart=True)
    assert (units(found[-1]), {close.risk[0].status for close in found[40:]}) == ({"A": 10}, {"ok"})


def test_a_late_fill_is_booked_at_the_next_close_with_its_pnl_and_a_reason():
    on_time, late = closes({40: [fill(40)]}), closes({43: [fill(40)]})
    assert late[43].risk[0].pnl == pytest.approx(total(on_time[:44]))
    assert [close.risk[0].status for close in late[42:45]] == ["ok", "degraded", "ok"]
    assert (late[43].late_fills, late[43].risk[0].reasons[0][:12]) == (1, "late fill F1")


def test_a_dividend_is_paid_on_a_fill_from_before_it():
    paid = Dividend(timestamp=START + 40 * DAY + 13 * HOUR, symbol="A", amount=0.5)
    assert total(closes({40: [fill(40), paid]})) == pytest.approx(total(closes({40: [fill(40)]})) + 5)


def test_a_restatement_holds_the_fills_before_its_stamp_and_not_those_after_whenever_they_come():
    assert units(closes({41: [restate(41, B=5)], 43: [fill(40)]}, positions={"C": 1})[-1]) == {"B": 5}
    events = {40: [fill(40)], 42: [fill(42, "F2", "C", 7), cancel(42)], 44: [restate(41, A=10, B=5)]}
    assert units(closes(events)[-1]) == {"B": 5, "C": 7}


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (fill(42, "F2", "XYZ"), "XYZ is not among the book's symbols"),
        (fill(42, "F2", portfolio="Desk "), "there is no portfolio Desk  (is it desk?)"),
        (fill(42, "F2", price=-5.0), "`price` must be positive"),
        (fill(42, "F2", price=1e4), "is far from the market's"),
        (BadFill(timestamp=0, portfolio="desk", id="F2", cause="`price` must be positive", record="{}"), "positive"),
    ],
)
@pytest.mark.parametrize("remedy", [fill(42, "F2"), cancel(45, "F2"), restate(45, A=20)])
def test_a_bad_fill_marks_its_portfolio_until_it_is_mended(bad, cause, remedy):
    found = closes({40: [fill(40)], 42: [bad], 43: [fill(43, "other")], 45: [remedy]}, restart=True)
    (rejection,) = found[42].rejections
    assert (rejection.reason, cause in rejection.detail, units(found[42])) == ("fill", True, {"A": 10})
    assert all("fill F2 was rejected" in close.risk[0].reasons[0] for close in found[42:45])
    assert {close.risk[0].status for close in found[46:]} == {"ok"}


def test_a_repeat_with_other_content_is_rejected_and_the_first_stands():
    found = closes({40: [fill(40)], 42: [fill(40, quantity=11)], 44: [fill(40)]})
    assert [close.risk[0].status for close in found[41:45]] == ["ok", "degraded", "degraded", "ok"]
    assert ("stays booked" in found[42].rejections[0].detail, units(found[-1])) == (True, {"A": 10})


@pytest.mark.parametrize("again", [fill(35), cancel(50)])
def test_a_fill_whose_id_may_have_been_forgotten_is_not_taken_on_trust(again):
    found = closes({35: [fill(35)], 50: [again]})
    assert (found[49].risk[0].status, found[-1].risk[0].status, units(found[-1])) == ("ok", "degraded", {"A": 10})


def test_many_bad_fills_take_bounded_room_and_then_need_a_restatement():
    bad = [fill(40, str(number), "XYZ") for number in range(100)]
    found = closes({40: bad, 41: [cancel(41, one.id) for one in bad], 43: [restate(43)]})
    assert len(found[40].risk[0].reasons) <= 21
    assert [close.risk[0].status for close in found[42:44]] == ["degraded", "ok"]


def test_a_fill_that_no_close_could_book_is_rejected_at_once_and_only_once():
    book = new_book()
    ticks = Ticks(tuple(SYMBOLS), np.full(3, START + 5 * DAY + 20 * HOUR), np.arange(3, dtype=np.int32), np.ones(3))
    assert list(book.process(InputBatch(ticks, None, [fill(5, symbol="XYZ"), fill(5, portfolio="nobody")]))) == []
    assert ["XYZ" in one.detail for one in book.take_rejections()] == [True, False]
    (close,) = book.process(InputBatch(Ticks.empty(), END_OF_TIME))
    assert (close.rejections, close.risk[0].status) == ([], "degraded")


def test_a_fill_before_any_price_is_carried_at_cost():
    intervals = [
        dataclasses.replace(one, prices=one.prices * [np.nan, 1, 1], returns=one.returns * [0, 1, 1])
        for one in INTERVALS[:41]
    ]
    intervals[40] = dataclasses.replace(intervals[40], events=(fill(40),))
    found = run(new_book(portfolios={"desk": {"quantities": {}}}), intervals + INTERVALS[41:])
    assert found[40].risk[0].reasons == ["no price yet for A"]
    assert total(found) == pytest.approx(10 * (INTERVALS[-1].prices[0] - INTERVALS[39].prices[0]))


@pytest.mark.parametrize(
    ("keys", "quantity"),
    [
        ('"quantity": -2', -2),
        ('"quantity": 2, "direction": "SELL"', -2),
        ('"quantity": 2, "side": "Sell"', -2),
        ('"quantity": "2", "side": "buy"', 2),
    ],
)
def test_a_side_gives_the_sign(keys, quantity):
    record = '{"timestamp": "2024-03-04T15:00:01Z", "portfolio": "desk", "symbol": "A", "price": 5, "id": 7, %s}'
    found = decode_event((record % keys).encode())
    assert (type(found), found.id, found.quantity) == (Fill, "7", quantity)


@pytest.mark.parametrize(
    "keys",
    ['"quantity": 2', '"quantity": 0, "price": 5', '"quantity": 2, "price": "x"', '"quantity": "NaN", "price": 5',
     '"quantity": -2, "price": 5, "side": "buy"', '"quantity": 2, "price": 5, "side": 2',
     '"quantity": 2, "price": 5, "status": "CANCELED"', '"quantity": 2, "price": 5, "canceled": true'],
)  # fmt: skip
def test_an_unreadable_fill_still_names_its_portfolio(keys):
    record = '{"type": "fill", "timestamp": "2024-03-04T15:00:01Z", "portfolio": "desk", "symbol": "A", "id": "F", %s}'
    found = decode_event((record % keys).encode())
    assert (type(found), found.portfolio, found.id) == (BadFill, "desk", "F")


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (fill(42, "F2", quantity=1e17), "worth over"),
        (fill(42, "F2", fee=1e9), "its fee"),
        (dataclasses.replace(cancel(42), quantity=3.0), "cancels something other"),
    ],
)
def test_an_absurd_fill_or_a_cancel_of_something_else_is_rejected(bad, cause):
    last = closes({40: [fill(40)], 42: [bad]})[-1]
    assert (cause in last.risk[0].reasons[0], units(last)) == (True, {"A": 10})


def test_rejected_positions_mark_their_portfolio_until_their_symbols_are_stated_again():
    def stated(day, **quantities):
        return [dataclasses.replace(restate(day, **quantities), replace=False)]

    found = closes({40: stated(40, A=9000, XYZ=1), 41: stated(41, B=5), 42: stated(42, A=9000)})
    assert [close.risk[0].status for close in found[39:43]] == ["ok", "degraded", "degraded", "ok"]


def test_positions_for_a_name_in_the_wrong_case_are_not_booked_and_mark_the_portfolio():
    found = closes({42: [dataclasses.replace(restate(42, A=5), portfolio="DESK")], 45: [restate(45, A=5)]})
    assert (found[44].risk[0].status, units(found[44]), found[-1].risk[0].status) == ("degraded", {}, "ok")


def test_a_fill_for_a_name_in_the_wrong_case_is_rejected_at_once_unless_another_book_has_that_name():
    config, stray = configure(portfolios={"desk": {"quantities": {}}}), fill(42, portfolio="Desk")
    universe, books = new_book().marks.universe, dict(config.books)
    (kept,), (rejection,) = Routing("main", books, universe).screen([stray], 0, ())
    assert (type(kept), "is it desk?" in rejection.detail) == (BadFill, True)
    books["other"] = configure(portfolios={"Desk": {"quantities": {}}}).books["main"]
    assert Routing("main", books, universe).screen([stray], 0, ()) == ([], [])
