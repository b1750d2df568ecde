import numpy as np
import pytest
from scipy.stats import norm

from connectors.schema.events import Declaration, Fill, Split
from connectors.streams import InputBatch
from monitor.engine.book import open_book
from monitor.engine.live.book import LiveBook
from tests.monitor.instruments.desks import DAYS, closes, config, expiry, noon, paths, pnl, ticks_of
from tests.monitor.markets import encoded

SPOT, NOISE = paths(spot=100, noise=1).values()
VIX = 20 * (100 / SPOT) ** 3 * NOISE
PRICES, LAST, RATE = {"SPX": SPOT, "VIX": VIX}, 130, 0.03
STRIKE, YEARS = round(SPOT[-1]), (LAST - np.arange(DAYS)) / 365


def option(right="put", strike=STRIKE, **keys):
    terms = {"kind": "option", "underlying": "SPX", "multiplier": 100, "expiry": expiry(LAST), "volatility": "VIX"}
    return {key: value for key, value in (terms | {"right": right, "strike": strike} | keys).items() if value}


def black_scholes(spot=SPOT, volatility=VIX / 100, strike=STRIKE, sign=-1, years=YEARS):
    spread = volatility * np.sqrt(years)
    d1 = (np.log(spot / strike) + RATE * years) / spread + spread / 2
    return sign * (spot * norm.cdf(sign * d1) - strike * np.exp(-RATE * years) * norm.cdf(sign * (d1 - spread)))


def run(instruments, *held, prices=PRICES, **keys):
    portfolios = {f"p{row}": {"quantities": own} for row, own in enumerate(held)}
    return closes(
        prices, **{"symbols": ["SPX"], "rate": RATE, "instruments": instruments, "portfolios": portfolios, **keys}
    )


def test_an_option_without_quotes_is_marked_by_the_model_and_has_its_greeks():
    found = run({"P": option()}, {"P": -3, "SPX": 50})
    np.testing.assert_allclose(pnl(found)[1:], -300 * np.diff(black_scholes()) + 50 * np.diff(SPOT), atol=1e-7)
    (message,), step = found[-1].risk, 1e-4
    delta = -300 * (black_scholes(SPOT * (1 + step)) - black_scholes(SPOT * (1 - step)))[-1] / (2 * step)
    vega = (
        -300
        * (black_scholes(volatility=VIX / 100 + step) - black_scholes(volatility=VIX / 100 - step))[-1]
        / (200 * step)
    )
    assert (message.contributions[1].exposure, message.greeks[0].delta, message.greeks[0].vega) == pytest.approx(
        (delta, delta + 50 * SPOT[-1], vega), rel=1e-4
    )
    assert (message.status, {row.model for row in message.risk}, found[-1].covariance[0].symbols) == (
        "ok",
        {"pool"},
        ["SPX", "VIX"],
    )


@pytest.mark.parametrize("style", ["european", "american"])
def test_a_long_options_var_never_exceeds_its_value(style):
    strikes = {
        f"P{strike}": option(strike=STRIKE + strike, style=style, expiry=expiry(DAYS)) for strike in (-15, -3, 0, 5)
    }
    quotes = {
        name: black_scholes(strike=terms["strike"], years=(DAYS - np.arange(DAYS)) / 365) + 0.01
        for name, terms in strikes.items()
    }
    found = run(strikes, *({name: 1} for name in strikes), prices=PRICES | quotes, horizons=[1, 5])
    for day, close in enumerate(found[10:], 10):
        for message, value in zip(close.risk, quotes.values(), strict=True):
            assert all(0 <= row.var <= row.es <= 100 * value[day] * (1 + 1e-9) for row in message.risk)


def test_a_deep_option_has_the_var_of_its_underlying():
    deep, shares = run({"C": option("call", 1)}, {"C": 1}, {"SPX": 100})[-1].risk
    assert deep.headline.var == pytest.approx(shares.headline.var, rel=0.2)


def test_a_short_put_shows_the_risk_that_its_delta_hides():
    instruments = {"P": option(strike=0.97 * SPOT[-1], expiry=expiry(DAYS + 2))}
    delta = run(instruments, {"P": -100})[-1].risk[0].gross_exposure / SPOT[-1]
    (both,) = run(instruments, {"P": -100, "SPX": delta})[-1].risk
    shares, put = both.contributions
    # A put is convex and volatility rises as prices fall, so it loses more than at the tail's mean fall alone.
    fall, strike = shares.es / shares.exposure, 0.97 * SPOT[-1]
    at_mean = black_scholes(SPOT * (1 - fall), strike=strike, years=2 / 365) - black_scholes(
        strike=strike, years=3 / 365
    )
    assert put.exposure == pytest.approx(shares.exposure)
    assert put.es > 1e4 * at_mean[-1] > shares.es
    assert (put.es + shares.es, put.var + shares.var) == pytest.approx((both.headline.es, both.headline.var))


def test_a_chain_with_quotes_earns_their_changes_and_makes_one_factor_of_its_own():
    strikes = {f"P{strike}": option(strike=strike, volatility=None) for strike in range(70, 140, 2)}
    quotes = {name: black_scholes(strike=terms["strike"], volatility=VIX / 90) for name, terms in strikes.items()}
    name = f"P{STRIKE // 2 * 2}"
    found = run(strikes, {name: 2}, prices={"SPX": SPOT} | quotes, spread=dict.fromkeys(strikes, 0.1))
    np.testing.assert_allclose(pnl(found)[1:], 200 * np.diff(quotes[name]), atol=1e-9)
    assert (found[-1].realized.symbols, found[-1].risk[0].status) == (["SPX", "SPX:volatility"], "ok")
    assert found[-1].realized.returns[1] == pytest.approx(np.log(VIX[-1] / VIX[-2]), rel=1e-4)


def test_between_quotes_an_option_keeps_its_implied_volatility_moved_by_the_factor():
    rich = black_scholes(volatility=1.3 * VIX / 100)
    found = run({"P": option()}, {"P": 1}, prices=PRICES | {"P": np.where(np.arange(DAYS) < 110, rich, np.nan)})
    np.testing.assert_allclose(pnl(found)[1:], 100 * np.diff(rich), atol=1e-5)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"spread": {"P": np.where(np.arange(DAYS) == DAYS - 1, -0.5, 0.1)}}, "P has a crossed quote"),
        (
            {"prices": PRICES | {"P": np.append(black_scholes()[:-1], 1e4)}},
            "P is quoted at a price that no such option has",
        ),
        ({"prices": {"SPX": SPOT}}, "no volatility for P"),
        ({"prices": PRICES | {"VIX": np.append(VIX[:-1], np.nan)}}, "stale price for VIX"),
        ({"instruments": {"P": option(expiry=expiry(100))}}, "P has expired"),
    ],
)
def test_an_option_that_cannot_be_valued_is_named(change, reason):
    keys = {"instruments": {"P": option()}, "prices": PRICES | {"P": black_scholes()}} | change
    holder, other = run(keys.pop("instruments"), {"P": -1}, {"SPX": 1}, **keys)[-1].risk
    assert (holder.status, reason in holder.reasons, other.status) == ("degraded", True, "ok")


def test_at_expiry_an_option_is_worth_what_it_pays_and_then_moves_no_more():
    found = run({"C": option("call", 50, expiry=expiry(100))}, {"C": 1})
    first = black_scholes(strike=50, sign=1, years=100 / 365)[0]
    assert (pnl(found).sum(), pnl(found)[101:].any()) == (pytest.approx(100 * (SPOT[100] - 50 - first)), False)


def test_a_split_of_the_underlying_changes_nothing():
    split = PRICES | {"SPX": SPOT / np.where(np.arange(DAYS) >= 80, 4, 1)}
    events = [Split(timestamp=noon(80), symbol="SPX", ratio=4.0)]
    plain, found = run({"P": option()}, {"P": -1}), run({"P": option()}, {"P": -1}, prices=split, events=events)
    np.testing.assert_allclose(pnl(found), pnl(plain), atol=1e-8)
    assert found[-1].risk[0].headline.var == pytest.approx(plain[-1].risk[0].headline.var)


def test_an_option_on_a_future_follows_its_contract():
    future = {"ES": {"kind": "future", "multiplier": 50}, "P": option(underlying="ES", multiplier=50)}
    found = run(future, {"P": 1}, prices={"ES": SPOT, "VIX": VIX}, symbols=[])
    np.testing.assert_allclose(pnl(found)[1:], 50 * np.diff(black_scholes(SPOT * np.exp(-RATE * YEARS))), atol=1e-7)
    assert found[-1].risk[0].headline.var > 0


def test_an_option_has_the_same_bytes_alone_among_others_and_across_a_restart():
    instruments = {"P": option(), "C": option("call", style="american")}
    alone = run(instruments, {"P": -1, "SPX": 20})
    among = run(instruments, {"P": -1, "SPX": 20}, {"C": 5})
    assert [close.risk[0].encode() for close in alone] == [close.risk[0].encode() for close in among]
    assert encoded(run(instruments, {"P": -1, "SPX": 20}, restart_at=90)) == encoded(alone)


def test_an_option_that_is_declared_and_sold_between_closes_is_live_at_once_and_as_its_what_if():
    keys = {
        "symbols": ["SPX"],
        "rate": RATE,
        "instruments": {"P": option()},
        "portfolios": {"desk": {"exposures": {"SPX": 1e4}}},
    }
    book = open_book(config(**keys, scenarios={"crash": {"shocks": {"SPX": -0.1}}}), "main")
    list(book.process(InputBatch(ticks_of(PRICES), None).split(noon(110))[0]))
    live = LiveBook("main", book.config, book.basis(), book.measurer.running())
    live.apply(Declaration(timestamp=noon(110), symbol="C", terms=option("call")))
    live.mark(book.measurer.running())
    (before,), (asked,) = vars(live.what_if("desk", {"C": -4})).values()
    price = black_scholes(sign=1)[109].item()
    (found,) = live.update(
        live.apply(Fill(timestamp=noon(110), portfolio="desk", id="1", symbol="C", quantity=-4, price=price)), "fill"
    ).figures
    assert (found.var, found.stress[0].pnl, found.day_pnl, found.status) == (
        pytest.approx(asked.var),
        pytest.approx(asked.stress[0].pnl),
        pytest.approx(0, abs=1e-6),
        "ok",
    )
    assert (before.greeks, found.greeks[0].gamma < 0) == (None, True)


@pytest.mark.parametrize(("factor", "doubted"), [(0.01, True), (2.0, False)])
def test_a_volatility_may_double_but_not_change_its_units(factor, doubted):
    prices = PRICES | {"VIX": VIX * np.where(np.arange(DAYS) == 100, factor, 1)}
    clean, found = (run({"P": option()}, {"P": -3}, prices=each) for each in (PRICES, prices))
    # Cleaning names any lone jump until a later tick confirms it. Only the gate says what a move looks like.
    assert any("looks like" in reason for reason in found[100].risk[0].reasons) == doubted
    if doubted:
        assert found[105].risk[0].headline.var == pytest.approx(clean[105].risk[0].headline.var, rel=0.2)


@pytest.mark.parametrize(("strike", "slip"), [(STRIKE - 2, 100), (STRIKE + 25, 0.01), (STRIKE + 25, 0)])
def test_an_options_quote_that_no_move_explains_is_suspect_and_so_is_its_return(strike, slip):
    quotes = black_scholes(strike=strike) * np.where(np.arange(DAYS) == 100, slip, 1)
    found = run({"P": option(strike=strike)}, {"P": -1}, prices=PRICES | {"P": quotes})
    assert [day for day in range(40, DAYS) if found[day].risk[0].status != "ok"] == [100, 101]
    assert found[100].risk[0].reasons[0].startswith("suspect price for P")


def test_a_volatility_given_as_a_fraction_is_named():
    message = run({"P": option()}, {"P": -1}, prices={"SPX": SPOT, "VIX": VIX / 100})[-1].risk[0]
    assert (message.status, "in per cent" in message.reasons[0]) == ("degraded", True)
