"""Live figures and what-ifs, as a replay drives them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from connectors.codecs.state import encode_state
from connectors.errors import InputError
from connectors.schema.events import Fill, Positions, Split
from connectors.schema.messages import LimitMessage, LiveMessage
from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME, InputBatch, InputFault
from connectors.times import DAY, HOUR, MINUTE, SECOND, iso
from monitor.close import Close
from monitor.engine.live.book import LiveBook
from monitor.engine.risk.relearning import Past
from monitor.offline.live import LiveReplay
from tests.monitor.markets import START, SYMBOLS, encoded, new_book

STEP, HOURS = MINUTE, 72
NOW = START + 70 * HOUR + 30 * MINUTE
TREE = {
    "firm": {},
    "desk": {"parent": "firm", "quantities": {"A": 100, "B": 50}},
    "fund": {"parent": "firm", "exposures": {"C": 1e4}},
}
KEYS = {
    "interval": "1h",
    "estimator": "sampled",
    "portfolios": TREE,
    "models": ["ewma", "gjr"],
    "options": {"gjr": {"minimum_history": 50}},
}


@cache
def market():
    count = HOURS * HOUR // STEP
    moves = np.random.default_rng(1).normal(0, 3e-4, (count, 3)) @ np.linalg.cholesky(0.5 + 0.5 * np.eye(3)).T
    times = (START + STEP * np.arange(1, count + 1)).repeat(3)
    return Ticks(
        tuple(SYMBOLS), times, np.tile(np.arange(3, dtype=np.int32), count), 100 * np.exp(moves.cumsum(axis=0)).ravel()
    )


def price(symbol, time):
    return market().price[(market().time <= time) & (market().symbol == SYMBOLS.index(symbol))][-1].item()


def fill(quantity, time=NOW, portfolio="desk", symbol="A", **keys):
    return Fill(
        timestamp=time,
        portfolio=portfolio,
        id=f"{time}",
        symbol=symbol,
        quantity=quantity,
        price=price(symbol, time),
        **keys,
    )


def replayed(events=(), ticks=None, every=HOUR, **keys):
    results = list(
        LiveReplay(new_book(**KEYS | keys), every).process(InputBatch(ticks or market(), END_OF_TIME, events))
    )
    return [[one for one in results if isinstance(one, kind)] for kind in (LiveMessage, LimitMessage, Close)]


def at(figures, time, portfolio="desk"):
    return [one for one in figures if (one.as_of, one.portfolio) == (iso(time), portfolio)][-1]


def live_at(time=NOW, **keys):
    book = new_book(**KEYS | keys)
    list(book.process(InputBatch(market(), None).split(time)[0]))
    return book, LiveBook(book.name, book.config, book.basis(), book.measurer.running())


def test_closes_are_the_same_bytes_with_live_figures_on_or_off():
    events = [fill(-500, NOW - 9 * HOUR), Positions(timestamp=NOW, portfolio="fund", exposures={"A": 5e3}), fill(20)]
    plain = list(new_book(**KEYS).process(InputBatch(market(), END_OF_TIME, events)))
    assert encoded(replayed(events, every=20 * MINUTE)[2]) == encoded(plain)


def test_there_is_a_figure_at_each_multiple_and_after_each_trade_for_the_portfolio_and_its_parents():
    figures, _, _ = replayed([fill(20, NOW + SECOND)], every=6 * HOUR)
    assert [one.as_of for one in figures if one.portfolio == "fund"] == [
        iso(START + hour * HOUR) for hour in range(6, 73, 6)
    ]
    assert [(one.portfolio, one.as_of, one.sequence) for one in figures if one.cause == "fill"] == [
        (name, iso(NOW + SECOND), 70) for name in ("desk", "firm")
    ]


def test_just_after_a_close_the_live_figure_is_the_closes():
    book, live = live_at(START + 70 * HOUR + 3 * SECOND)
    for figure, closed in zip(live.update(live.rows, "close").figures, book.last_close.risk, strict=True):
        assert (figure.var, figure.es, figure.status) == (
            pytest.approx(closed.headline.var),
            pytest.approx(closed.headline.es),
            "ok",
        )


@pytest.mark.parametrize("portfolio", ["desk", "fund"])
@pytest.mark.parametrize("units", [5, -900], ids=["small", "flip"])
def test_a_what_if_equals_the_live_figure_after_that_trade_and_changes_nothing(portfolio, units):
    book, live = live_at()
    saved, before = encode_state(book.save()), live.update(live.rows, "prices").figures
    answer = live.what_if(portfolio, {"A": units * (price("A", NOW) if portfolio == "fund" else 1)})
    assert live.update(live.rows, "prices").figures == before
    after = live.update(live.apply(fill(units, portfolio=portfolio)), "fill").figures
    assert encode_state(book.save()) == saved
    assert [one.portfolio for one in answer.after] == [portfolio, "firm"]
    for asked, found in zip(answer.after, after, strict=True):
        fields = ("var", "es", "day_pnl", "gross_exposure", "net_exposure")
        assert [getattr(asked, name) for name in fields] == pytest.approx(
            [getattr(found, name) for name in fields], rel=1e-6
        )
        assert sum(row.var for row in asked.contributions) == pytest.approx(asked.var)
    assert answer.before[0].var == next(one.var for one in before if one.portfolio == portfolio) != after[0].var


def test_fills_after_a_flip_go_on_from_what_it_learned_and_what_ifs_do_not(monkeypatch):
    relearn, relearned = Past.relearn, []
    (_, live), (_, asked_first) = live_at(), live_at()
    asked_first.what_if("desk", {"A": -890})
    monkeypatch.setattr(Past, "relearn", lambda *given, **named: relearned.append(1) or relearn(*given, **named))
    flip, more = fill(-900), fill(-5, NOW - 1)
    assert live.update(live.apply(flip), "fill").figures == asked_first.update(asked_first.apply(flip), "fill").figures
    count, answer = len(relearned), live.what_if("desk", {"A": -5})
    assert live.update(live.apply(more), "fill").figures[0].var == pytest.approx(answer.after[0].var)
    assert len(relearned) == count > 0


@pytest.mark.parametrize(
    ("portfolio", "trades", "cause"),
    [("nobody", {}, "no portfolio nobody"), ("desk", {"X": 1}, "X is not among"), ("desk", {"A": np.nan}, "finite")],
)
def test_a_what_if_that_makes_no_sense_is_refused(portfolio, trades, cause):
    with pytest.raises(InputError, match=cause):
        live_at(START + HOUR)[1].what_if(portfolio, trades)


def test_a_position_a_thousand_times_larger_shows_at_once_and_so_does_its_loss():
    ticks = replace(market(), price=market().price * np.where(market().time > NOW, 0.97, 1))
    limits = {"desk": {"quantities": {"A": 100}, "limits": {"var": 2000, "daily_loss": 1e5}}}
    figures, changes, _ = replayed([fill(99_900)], ticks, 5 * MINUTE, portfolios=limits)
    before, now, later = (at(figures, NOW + minutes * MINUTE) for minutes in (-5, 0, 5))
    assert now.var == pytest.approx(1000 * before.var, rel=0.1)
    assert later.day_pnl - now.day_pnl == pytest.approx(1e5 * (0.97 * price("A", NOW + 5 * MINUTE) - price("A", NOW)))
    assert later.var > 3 * now.var
    assert [(one.name, one.previous, one.state, one.as_of) for one in changes[:2]] == [
        ("var", "ok", "breached", now.as_of),
        ("daily_loss", "ok", "breached", later.as_of),
    ]


def test_the_days_pnl_is_that_of_its_closes_and_starts_again_with_the_day():
    events = [
        fill(300, START + 50 * HOUR + SECOND, fee=7.0),
        Positions(timestamp=START + 60 * HOUR + 90 * SECOND, portfolio="desk", quantities={"B": -70}),
    ]
    figures, _, closes = replayed(events)
    for portfolio, row in (("firm", 0), ("desk", 1)):
        for hour in (48, 49, 61, 72):
            first = (hour - 1) // 24 * 24
            expected = sum(close.risk[row].pnl for close in closes[first:hour])
            assert at(figures, START + hour * HOUR, portfolio).day_pnl == pytest.approx(expected)


def test_a_split_between_closes_changes_no_live_figure():
    split = Split(timestamp=NOW, symbol="A", ratio=4.0)
    ticks = replace(market(), price=market().price / np.where((market().time >= NOW) & (market().symbol == 0), 4, 1))
    early = fill(40, NOW - 5 * MINUTE)
    plain, other = replayed([early], every=10 * MINUTE)[0], replayed([early, split], ticks, 10 * MINUTE)[0]
    for one, two in zip(plain[-40:], other[-40:], strict=True):
        assert (two.day_pnl, two.gross_exposure) == pytest.approx((one.day_pnl, one.gross_exposure))
        # For a minute after it, the nowcast has the returns since the split as one.
        assert two.var == pytest.approx(one.var, rel=0.01)


def test_positions_that_are_read_ahead_of_the_ticks_are_set_at_the_prices_of_their_stamp():
    event = Positions(timestamp=NOW - 20 * MINUTE, portfolio="desk", quantities={"A": -5000})
    book, live = live_at(NOW - 28 * MINUTE)
    live.apply(event)
    rest = InputBatch(market(), None).split(NOW)[0].split(NOW - 28 * MINUTE)[1]
    list(book.process(replace(rest, events=[event])))
    live.mark(book.measurer.running())
    assert live.update([1], "prices").figures[0].day_pnl == pytest.approx(
        at(replayed([event], every=30 * MINUTE)[0], NOW).day_pnl
    )


def test_prices_are_followed_into_the_next_interval_while_a_close_waits():
    book, live = live_at()
    list(book.process(replace(InputBatch(market(), None).split(NOW)[1], watermark=None)))
    live.mark(book.measurer.running())
    (figure,) = live.update([1], "prices").figures
    assert (figure.sequence, figure.as_of) == (70, iso(START + 72 * HOUR))
    assert figure.gross_exposure == pytest.approx(100 * price("A", END_OF_TIME) + 50 * price("B", END_OF_TIME))


def test_a_silent_symbol_degrades_its_holders_and_does_not_pass_for_calm():
    ticks = market().take((market().time <= NOW - 25 * MINUTE) | (market().symbol != 2))
    figures, _, _ = replayed(ticks=ticks, every=5 * MINUTE)
    assert [at(figures, NOW, name).reasons for name in TREE] == [["stale price for C"], [], ["stale price for C"]]
    assert at(figures, NOW - 15 * MINUTE, "fund").status == "ok"
    assert at(figures, NOW + 25 * MINUTE, "fund").var == pytest.approx(
        at(figures, NOW - 25 * MINUTE, "fund").var, rel=0.1
    )


def test_faults_of_the_input_show_live_and_at_the_next_close_for_the_holders():
    book, live = live_at()
    late = Ticks(("C",), np.array([START + HOUR]), np.zeros(1, np.int32), np.ones(1))
    list(book.process(InputBatch(late, None, faults=[InputFault("a gap", ("B",))])))
    live.mark(book.measurer.running())
    expected = [["a gap: B", "ticks came too late to be used: C"], ["a gap: B"], ["ticks came too late to be used: C"]]
    assert [one.reasons for one in live.update(live.rows, "prices").figures] == expected
    first, second = book.process(replace(InputBatch(market(), None).split(NOW)[1], watermark=END_OF_TIME))
    assert ([one.reasons for one in first.risk], {one.status for one in second.risk}) == (expected, {"ok"})


def test_a_figure_that_hovers_at_its_limit_changes_state_once():
    gross = 100 * price("A", NOW)
    _, live = live_at(portfolios={"desk": {"quantities": {}, "limits": {"gross": gross, "warn_at": 0.5}}})
    changes, held = [], 0
    for step, wanted in enumerate([49, 51, 49, 51, 101, 99, 101, 98, 102, 90, 40]):
        changes += live.update(live.apply(fill(wanted - held, NOW + step)), "fill").limits
        held = wanted
    assert [(one.state, round(one.use, 2)) for one in changes] == [
        ("warning", 0.51),
        ("breached", 1.01),
        ("warning", 0.9),
        ("ok", 0.4),
    ]


def test_each_limit_is_on_its_own_figure():
    limits = dict.fromkeys(("var", "es", "daily_loss", "gross", "net", "position"), 10.0)
    _, live = live_at(portfolios={"desk": {"exposures": {"A": 300, "B": -500}, "limits": limits}})
    (one,) = live.update(live.apply(replace(fill(1e-9), fee=1e3)), "fill").figures
    assert [10 * use.use for use in one.limits] == pytest.approx([one.var, one.es, -one.day_pnl, 800, 200, 500])


def test_the_horizon_that_starts_in_the_last_hour_of_a_day_holds_the_night():
    ticks, opens = market(), START + 2 * DAY + 9 * HOUR
    figures, _, _ = replayed(
        ticks=ticks, every=30 * MINUTE, calendar="Mon-Sun 09:00-15:00 UTC", models=["ewma"], options={}
    )
    noon, late = (at(figures, opens + minutes * MINUTE).var for minutes in (210, 330))
    assert late > 1.5 * noon


def test_a_fill_for_a_name_in_the_wrong_case_degrades_the_live_figure_at_once():
    _, live = live_at()
    (row,) = live.apply(fill(10, portfolio="DESK"))[:1]
    (figure,) = live.update([row], "fill").figures
    assert (figure.status, "is it desk?" in figure.reasons[0]) == ("degraded", True)
