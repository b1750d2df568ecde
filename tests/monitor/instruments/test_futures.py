import numpy as np
import pytest

from connectors.codecs.state import decode_state, encode_state
from connectors.errors import InputError
from connectors.schema.events import Declaration, Fill, Positions
from connectors.streams import END_OF_TIME, InputBatch
from connectors.times import HOUR
from monitor.engine.book import open_book
from monitor.engine.resume import resume_book
from monitor.offline.live import LiveReplay
from tests.monitor.instruments.desks import DAYS, closes, config, expiry, noon, paths, pnl, ticks_of
from tests.monitor.markets import encoded

# A contract expires every 30 days, and each is 5 above the one before, so that a roll would be a large return.
LEVEL, TILT = paths(level=60, tilt=1).values()
CONTRACTS = {
    f"CL{n}": {"kind": "future", "curve": "CL", "multiplier": 1000, "expiry": expiry(30 * n - 1)} for n in range(1, 7)
}
PRICES = {
    f"CL{n}": np.where((np.arange(DAYS) < 30 * n) & (np.arange(DAYS) >= 30 * (n - 3)), LEVEL + 5 * n * TILT, np.nan)
    for n in range(1, 7)
}
BOOK = {"instruments": CONTRACTS, "curves": {"CL": {"places": 3}}}
ROLLS = [
    Positions(timestamp=noon(30 * n - 1), portfolio="desk", quantities={f"CL{n + 1}": 2}, replace=True)
    for n in range(1, 5)
]
FRONT = {"desk": {"quantities": {"CL1": 2}}}


def front_pnl(prices):
    return [2000 * np.diff(prices[f"CL{(day + 1) // 30 + 1}"][day - 1 : day + 1]).item() for day in range(1, DAYS)]


def test_a_rolled_contract_earns_its_changes_of_price_and_the_roll_is_no_return():
    found = closes(PRICES, ROLLS, **BOOK, portfolios=FRONT)
    np.testing.assert_allclose(pnl(found)[1:], front_pnl(PRICES))
    assert found[-1].covariance[0].symbols == ["CL:1", "CL:2", "CL:3"]
    assert found[60].realized.returns[0] == pytest.approx(PRICES["CL3"][60] - PRICES["CL3"][59])
    assert {close.risk[0].status for close in found[35:]} == {"ok"}
    assert found[-1].risk[0].contributions[0].exposure == pytest.approx(2000 * PRICES["CL5"][-1])
    assert 1 < found[61].risk[0].headline.var / (2000 * np.std(np.diff(LEVEL))) < 5


def test_a_price_below_zero_is_a_loss_like_any_other():
    prices = PRICES | {"CL3": np.where(np.arange(DAYS) == 80, -37.63, PRICES["CL3"])}
    found = closes(prices, ROLLS, **BOOK, portfolios=FRONT)
    np.testing.assert_allclose(pnl(found)[1:], front_pnl(prices))
    assert (found[80].risk[0].status, found[80].risk[0].headline.var > 10 * found[79].risk[0].headline.var) == (
        "ok",
        True,
    )


def test_a_calendar_spread_has_the_risk_of_the_tilt_and_not_of_the_level():
    portfolios = {"spread": {"quantities": {"CL4": 1, "CL5": -1}}, "outright": {"quantities": {"CL4": 1}}}
    spread, outright = closes(PRICES, **BOOK, portfolios=portfolios)[110].risk
    assert 0 < spread.headline.var < 0.2 * outright.headline.var


@pytest.mark.parametrize(
    ("price", "reason"),
    [
        (np.nan, "stale price for CL3"),
        (0.0, "CL3 is quoted at zero"),
        (9.2e18, "no real price"),
        (7500.0, "suspect price for CL3"),
        (300.0, "suspect price for CL3"),
        (0.75, "suspect price for CL3"),
    ],
)
def test_a_missing_or_absurd_quote_is_named_and_kept_from_the_models(price, reason):
    prices = PRICES | {"CL3": np.where(np.arange(DAYS) == 80, price, PRICES["CL3"])}
    clean, found = (closes(each, ROLLS, **BOOK, portfolios=FRONT) for each in (PRICES, prices))
    assert (found[80].risk[0].status, [reason in one for one in found[80].risk[0].reasons]) == ("degraded", [True])
    assert pnl(found).sum() == pytest.approx(pnl(clean).sum())
    assert (found[85].risk[0].status, found[85].risk[0].headline.var) == (
        "ok",
        pytest.approx(clean[85].risk[0].headline.var, rel=0.3),
    )


def test_a_contract_that_has_expired_or_lies_beyond_the_curve_is_named_and_still_has_risk():
    expired, far = closes(
        PRICES, **BOOK, portfolios={"a": {"quantities": {"CL1": 1}}, "b": {"quantities": {"CL6": 1}}}
    )[50].risk
    assert (expired.reasons[0], expired.headline.var > 0) == ("CL1 has expired", True)
    assert ("CL6 is further out than its curve has `places`" in far.reasons, far.headline.var > 0) == (True, True)


def test_contracts_that_are_declared_by_events_give_the_same_figures_also_across_a_restart():
    declared = [
        Declaration(timestamp=noon(30 * (n - 3) - 1), symbol=f"CL{n}", terms=CONTRACTS[f"CL{n}"]) for n in (4, 5, 6)
    ]
    events = sorted([*declared, *ROLLS], key=lambda event: event.timestamp)
    keys = BOOK | {"instruments": dict(list(CONTRACTS.items())[:3]), "portfolios": FRONT}
    found, configured = closes(PRICES, events, **keys), closes(PRICES, ROLLS, **BOOK, portfolios=FRONT)
    assert [(close.risk[0].pnl, close.risk[0].risk) for close in found] == [
        (close.risk[0].pnl, close.risk[0].risk) for close in configured
    ]
    assert encoded(closes(PRICES, events, restart_at=70, **keys)) == encoded(found)


@pytest.mark.parametrize(
    ("symbol", "terms", "cause"),
    [
        ("NG1", CONTRACTS["CL1"] | {"curve": "NG"}, "needs the risk factor NG:1"),
        ("CL6", CONTRACTS["CL5"], "other terms"),
    ],
)
def test_a_declaration_that_cannot_be_taken_is_rejected(symbol, terms, cause):
    (rejection,) = closes(
        PRICES, [Declaration(timestamp=noon(3), symbol=symbol, terms=terms)], **BOOK, portfolios=FRONT
    )[3].rejections
    assert (rejection.reason, cause in rejection.detail) == ("instrument", True)


def test_a_yield_is_held_as_dv01_and_may_pass_through_zero():
    yields = {"10Y": np.round(paths(level=5)["level"] - 5.05, 2)}
    found = closes(yields, instruments={"10Y": {"kind": "yield"}}, portfolios={"desk": {"quantities": {"10Y": 850}}})
    np.testing.assert_allclose(pnl(found)[1:], -850 * 100 * np.diff(yields["10Y"]), atol=1e-6)
    assert (found[-1].risk[0].status, yields["10Y"].min() < 0 < yields["10Y"].max()) == ("ok", True)


def test_a_future_in_another_currency_has_only_its_gains_converted():
    prices = paths(BUND=130, EURUSD=1.2)
    keys = {
        "currency": "USD",
        "fx": ["EURUSD"],
        "instruments": {"BUND": {"kind": "future", "currency": "EUR", "multiplier": 1000}},
    }
    found = closes(prices, **keys, portfolios={"desk": {"quantities": {"BUND": 1}}})
    np.testing.assert_allclose(pnl(found)[1:], 1000 * np.diff(prices["BUND"]) * prices["EURUSD"][1:])
    assert found[-1].risk[0].contributions[0].currency_var == 0


def test_live_figures_follow_quotes_and_fills_and_change_no_close():
    fill = Fill(
        timestamp=noon(100), portfolio="desk", id="1", symbol="CL5", quantity=-1, price=PRICES["CL5"][99].item()
    )
    events = sorted([*ROLLS, fill], key=lambda event: event.timestamp)
    book = open_book(config(**BOOK, portfolios=FRONT), "main")
    results = list(LiveReplay(book, 24 * HOUR).process(InputBatch(ticks_of(PRICES), END_OF_TIME, events)))
    found = [one for one in results if hasattr(one, "risk")]
    assert encoded(found) == encoded(closes(PRICES, events, **BOOK, portfolios=FRONT))
    live = {one.sequence: one for one in results if getattr(one, "cause", None) == "prices"}
    for day in (59, 100, 110):
        assert (live[day].day_pnl, live[day].status) == (pytest.approx(found[day].risk[0].pnl), "ok")
        assert live[day].var == pytest.approx(found[day].risk[0].headline.var, rel=0.3)


def test_instruments_may_be_added_to_a_saved_book_without_disturbing_what_it_holds():
    prices, shares = PRICES | paths(SPX=2000), {"symbols": ["SPX"], "portfolios": {"fund": {"quantities": {"SPX": 5}}}}
    first, rest = InputBatch(ticks_of(prices), END_OF_TIME).split(noon(61))
    book = open_book(config(**shares), "main")
    list(book.process(InputBatch(first.ticks, END_OF_TIME)))
    wider = config(**BOOK, symbols=["SPX"], portfolios=shares["portfolios"] | {"desk": {"quantities": {"CL4": 1}}})
    found = list(resume_book(wider, "main", decode_state(encode_state(book.save()))).process(rest))
    np.testing.assert_allclose(pnl(found), 5 * np.diff(prices["SPX"])[60:])
    np.testing.assert_allclose(pnl(found, 1)[1:], 1000 * np.diff(prices["CL4"])[61:])
    assert [found[day].risk[1].status for day in (5, 50)] == ["warming_up", "ok"]
    assert 1 < found[50].risk[1].headline.var / (1000 * np.std(np.diff(prices["CL4"][60:]))) < 5


def test_a_contract_without_the_multiplier_that_its_curve_has_is_refused():
    future = {"kind": "future", "curve": "CL"}
    instruments = {"A": future | {"expiry": expiry(30), "multiplier": 1000}, "B": future | {"expiry": expiry(60)}}
    with pytest.raises(InputError, match="B has no `multiplier`"):
        config(instruments=instruments, portfolios={"p": {"quantities": {"A": 1}}})


@pytest.mark.parametrize(
    ("level", "quote", "status"),
    [(2.8, 0.028, "degraded"), (1.5, 0.015, "degraded"), (0.5, 5, "degraded"), (0.85, 0.03, "ok"), (15, 11, "ok")],
)
def test_a_yield_in_the_wrong_unit_is_suspect_and_one_in_a_crisis_is_not(level, quote, status):
    yields = {"3M": np.append(paths(50, level=level)["level"], quote)}
    found = closes(yields, instruments={"3M": {"kind": "yield"}}, portfolios={"desk": {"quantities": {"3M": 850}}})
    assert (found[-2].risk[0].status, found[-1].risk[0].status) == ("ok", status)


def test_a_portfolio_is_not_backtested_on_a_part_of_its_pnl_unless_the_rest_is_negligible():
    """From day 30 CL3 has the risk of the second place, but until day 45 the hedge has no price and so no P&L."""
    held = {"hedged": {"CL2": 1, "CL3": -1}, "slight": {"CL2": 1000, "CL3": -1}}
    portfolios = {name: {"quantities": own} for name, own in held.items()}
    prices = PRICES | {"CL3": np.where(np.arange(DAYS) < 45, np.nan, PRICES["CL3"])}
    found = closes(prices, **BOOK, portfolios=portfolios)
    hedged, slight = (
        [sum(test.observations for test in close.risk[row].backtests) for close in found] for row in (0, 1)
    )
    assert (hedged[45] - hedged[30], hedged[55] - hedged[45], slight[45] - slight[30]) == (0, 10, 15)
    assert not any(close.risk[0].breaches for close in found[31:46])


def test_a_contract_is_not_backtested_before_its_first_price_or_after_its_expiry():
    """CL4 has prices from day 30, and CL2 until day 59."""
    portfolios = {name: {"quantities": {name: 1}} for name in ("CL4", "CL2")}
    found = closes(PRICES, **BOOK, portfolios=portfolios)
    late, expired = (
        [sum(test.observations for test in close.risk[row].backtests) for close in found] for row in (0, 1)
    )
    assert (late[30], late[50], expired[-1]) == (0, 20, expired[59])
    assert expired[59] > 0
