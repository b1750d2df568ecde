import json

import numpy as np
import pytest

from connectors.codecs.events import decode_event
from connectors.errors import InputError
from connectors.schema.events import Fill, Positions
from connectors.times import iso
from tests.monitor.instruments.desks import closes, config, noon, paths, pnl

PRICES = paths(DAX=5000, SMI=7000, TOPIX=1500, SPX=2000, EURUSD=1.2, USDCHF=0.9, EURJPY=130)
RATES = {"DAX": PRICES["EURUSD"], "SMI": 1 / PRICES["USDCHF"], "TOPIX": PRICES["EURUSD"] / PRICES["EURJPY"], "SPX": 1}
DOLLARS = {symbol: PRICES[symbol] * rate for symbol, rate in RATES.items()}
BOOK = {
    "symbols": list(RATES),
    "currency": "USD",
    "fx": ["EURUSD", "USDCHF", "EURJPY"],
    "instruments": {
        "DAX": {"currency": "EUR", "tags": {"region": "Europe"}},
        "SMI": {"currency": "CHF", "tags": {"region": "Europe"}},
        "TOPIX": {"currency": "JPY", "tags": {"region": "Asia"}},
        "EUROS": {"kind": "cash", "currency": "EUR"},
    },
}


@pytest.mark.parametrize("kind", ["exposures", "quantities"])
def test_pnl_and_var_are_those_of_prices_converted_by_hand(kind):
    """In either direction, through a cross, and through a change of positions."""
    portfolios = {"desk": {kind: {"DAX": 100, "SMI": -30, "TOPIX": 5000, "SPX": 50}}}
    events = [Positions(timestamp=noon(60), portfolio="desk", **{kind: {"DAX": 120, "SMI": -40}})]
    normal = {"options": {"ewma": {"tails": "normal"}}, "portfolios": portfolios}
    found, by_hand = closes(PRICES, events, **BOOK, **normal), closes(DOLLARS, events, symbols=list(DOLLARS), **normal)
    np.testing.assert_allclose(pnl(found), pnl(by_hand), rtol=1e-9, atol=1e-9)
    assert found[-1].risk[0].headline.var == pytest.approx(by_hand[-1].risk[0].headline.var, rel=0.02)
    assert found[-1].covariance[0].symbols == [*RATES, "EURUSD", "USDCHF", "EURJPY"]
    assert found[-1].risk[0].status == "ok"


def test_cash_bears_its_rate_and_hedges_the_currencys_part():
    hedge = -10 * PRICES["DAX"][-1]
    portfolios = {
        "cash": {"quantities": {"EUROS": 1e6}},
        "hedged": {"quantities": {"DAX": 10, "EUROS": hedge, "SPX": 5}},
    }
    found = closes(PRICES, **BOOK, portfolios=portfolios)
    np.testing.assert_allclose(pnl(found)[1:], 1e6 * np.diff(PRICES["EURUSD"]))
    (cash,), (dax, spx, euros) = (message.contributions for message in found[-1].risk)
    assert cash.currency_var == cash.var == pytest.approx(found[-1].risk[0].headline.var)
    assert (dax.currency_var, spx.currency_var) == (pytest.approx(-euros.var), None)
    assert dax.var + spx.var + euros.var == pytest.approx(found[-1].risk[1].headline.var)


@pytest.mark.parametrize("kind", ["exposures", "quantities"])
def test_a_fill_is_priced_in_its_own_currency(kind):
    fill = Fill(timestamp=noon(60), portfolio="desk", id="1", symbol="DAX", quantity=10, price=5100.0)
    found = closes(PRICES, [fill], **BOOK, portfolios={"desk": {kind: {}}})
    assert pnl(found).sum() == pytest.approx(10 * (DOLLARS["DAX"][-1] - 5100 * PRICES["EURUSD"][60]))
    assert found[-1].risk[0].gross_exposure == pytest.approx(10 * DOLLARS["DAX"][-1])


def test_groups_add_up_the_positions_of_each_tag():
    (message,) = closes(PRICES, **BOOK, portfolios={"desk": {"exposures": {"DAX": 1e6, "SMI": -2e5, "SPX": 1e5}}})[
        -1
    ].risk
    (europe,), (dax, smi, _) = message.groups, message.contributions
    assert (europe.value, europe.exposure, europe.var) == ("Europe", 8e5, pytest.approx(dax.var + smi.var))


def test_a_missing_or_stale_rate_is_named():
    prices = PRICES | {"EURUSD": np.where((np.arange(120) < 50) | (np.arange(120) == 100), np.nan, PRICES["EURUSD"])}
    found = closes(prices, **BOOK, portfolios={"desk": {"quantities": {"DAX": 1}}, "home": {"quantities": {"SPX": 1}}})
    assert [found[day].risk[0].reasons[0] for day in (40, 100)] == ["no price yet for EURUSD", "stale price for EURUSD"]
    assert {found[day].risk[1].status for day in (40, 100)} == {"ok"}


def test_a_share_with_a_proxy_has_its_risk_at_once_and_its_own_pnl():
    prices = {"SPX": PRICES["SPX"], "NEW": np.where(np.arange(120) < 118, np.nan, PRICES["DAX"])}
    portfolios = {"new": {"exposures": {"NEW": 1e6}}, "index": {"exposures": {"SPX": 1.5e6}}}
    found = closes(prices, symbols=["SPX"], instruments={"NEW": {"proxy": "SPX", "beta": 1.5}}, portfolios=portfolios)
    new, index = found[110].risk
    assert (new.status, new.headline.var) == ("ok", pytest.approx(index.headline.var, rel=0.01))
    assert found[-1].risk[0].pnl == pytest.approx(1e6 * (prices["NEW"][-1] / prices["NEW"][-2] - 1))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"fx": ["EURUSD", "USDCHF"]}, "TOPIX is in JPY, and `fx` has no rates"),
        ({"currency": None}, "`fx` needs the `currency`"),
        ({"fx": ["EURO"]}, "not two currencies"),
        ({"instruments": {"P": {"strike": 5}}}, "`strike` is for the `kind` option"),
        (
            {"instruments": {"P": {"kind": "option", "underlying": "SPX", "right": "put", "strike": 5}}},
            "`expiry` is required",
        ),
        ({"instruments": {"F": {"kind": "future", "expiry": "21/04/2020"}}}, "is not a date"),
        ({"instruments": {"DAX": {"kind": "future"}}}, "holds DAX as money"),
        ({"scenarios": {"crash": {"shocks": {"SPX": -10}}}}, "write a fall of 10% as -0.1"),
        ({"scenarios": {"crash": {"shocks": {"SP": -0.1}}}}, "SP is no risk factor"),
    ],
)
def test_terms_that_do_not_fit_together_are_refused_with_the_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        config(**BOOK | change, portfolios={"desk": {"exposures": {"DAX": 1}}})


@pytest.mark.parametrize(
    ("symbol", "keys", "status"),
    [
        ("DAX", {"currency": "eur"}, "ok"),
        ("SPX", {"currency": "USD"}, "ok"),
        ("SPX", {"currency_id": 840}, "ok"),
        ("DAX", {"currency": "USD"}, "degraded"),
        ("SPX", {"currency": "USd"}, "degraded"),
    ],
)
def test_a_fill_in_another_currency_than_its_instruments_is_not_booked(symbol, keys, status):
    fill = {"type": "fill", "timestamp": iso(noon(40)), "portfolio": "desk", "id": "1", "symbol": symbol, "quantity": 1}
    event = decode_event(json.dumps(fill | keys | {"price": PRICES[symbol][40]}).encode())
    prices = {name: values[:45] for name, values in PRICES.items()}
    message = closes(prices, [event], **BOOK, portfolios={"desk": {"quantities": {}}})[-1].risk[0]
    assert (message.status, message.gross_exposure > 0) == (status, status == "ok")
