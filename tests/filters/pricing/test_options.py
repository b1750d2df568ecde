import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from filters.pricing.options import Contracts, Links, greeks, implied_volatilities, prices, revalue
from tests.filters.pricing import peer

styles = pytest.mark.parametrize("american", [False, True], ids=["european", "american"])


def combinations(*, call=(False, True), american=(False, True), rate=0.05, carry=0.02, spot, volatility, years):
    """Every combination of the given terms, at a strike of 100."""
    terms = map(np.atleast_1d, (call, american, 100.0, rate, carry, spot, volatility, years))
    columns = [np.array(column) for column in zip(*itertools.product(*terms), strict=True)]
    return Contracts(*columns[:5]), *(column.astype(float) for column in columns[5:])


def chosen(fields, index):
    return type(fields)(*(field[index] for field in fields))


def payoff(contracts, spot):
    return np.maximum(np.where(contracts.call, 1, -1) * (spot - contracts.strike), 0)


def scenarios(count=60):
    """Options of both styles, their links, and 37 scenarios of which the first moves nothing."""
    contracts, *market = peer.grid(count, True)
    random = np.random.default_rng(2)
    differences = random.random(count) < 0.3
    links = Links(differences.astype(np.int64), differences, np.full(count, 2), random.uniform(0, 1.2, count))
    moves = random.normal(size=(3, 37)) * [[0.05], [40.0], [0.7]]
    moves[:, 0], moves[1, 1], moves[2, 2] = 0.0, -140.0, 3.0
    return contracts._replace(american=random.random(count) < 0.5), *market, links, moves


@pytest.mark.parametrize(("american", "tolerance"), [(False, 1e-11), (True, 1e-3)])
def test_prices_agree_with_quantlib(american, tolerance):
    terms = peer.grid(1000, american, seed=3)
    assert_allclose(prices(*terms), peer.prices(*terms), rtol=0, atol=tolerance)


def test_european_greeks_agree_with_quantlib():
    terms = peer.grid(500, False)
    options = peer.options(*terms)
    for name, values in greeks(*terms)._asdict().items():
        assert_allclose(values, [getattr(option, name)() for option in options], rtol=1e-9, atol=1e-9, err_msg=name)


def test_american_greeks_agree_with_differences_of_quantlibs_prices():
    contracts, spot, volatility, years = peer.grid(300, True)
    years = years + 30 / 365  # QuantLib's time moves in days, which must be a small step.

    def price(spots=0.0, volatilities=0.0, days=0, rates=0.0):
        moved = contracts._replace(rate=contracts.rate + rates, carry=contracts.carry + rates)
        return peer.prices(moved, spot + spots, volatility + volatilities, years + days / 365)

    found, up, down = greeks(contracts, spot, volatility, years), price(spots=0.05), price(spots=-0.05)
    assert_allclose(found.delta, (up - down) / 0.1, rtol=0, atol=1e-3)
    assert_allclose(found.gamma, (up - 2 * price() + down) / 0.05**2, rtol=0.01, atol=1e-3)
    assert_allclose(found.vega, (price(volatilities=1e-4) - price(volatilities=-1e-4)) / 2e-4, rtol=0.01, atol=0.05)
    assert_allclose(found.theta, (price(days=-1) - price(days=1)) * 365 / 2, rtol=0.01, atol=0.02)
    # At a rate or a yield of zero early exercise begins, and a difference depends on its step.
    smooth = (contracts.rate != 0) | (contracts.carry != 0)
    rho = (price(rates=1e-5) - price(rates=-1e-5)) / 2e-5
    assert_allclose(found.rho[smooth], rho[smooth], rtol=0.01, atol=0.1)


@pytest.mark.parametrize(("american", "tolerance"), [(False, 1e-9), (True, 5e-4)])
def test_quantlibs_prices_imply_the_volatility_that_made_them(american, tolerance):
    contracts, spot, volatility, years = terms = peer.grid(500, american)
    quotes = peer.prices(*terms)
    telling = quotes - prices(contracts, spot, 0 * volatility, years) > 0.01
    assert telling.sum() > 300
    found = implied_volatilities(contracts, spot, quotes, years)
    assert_allclose(found[telling], volatility[telling], rtol=0, atol=tolerance)


@styles
def test_extreme_volatilities_are_recovered(american):
    terms = combinations(american=american, carry=0.0, spot=100, volatility=[0.002, 0.3, 6], years=[1e-5, 0.1, 1])
    contracts, spot, volatility, years = terms
    assert_allclose(implied_volatilities(contracts, spot, prices(*terms), years), volatility, rtol=1e-7)


@pytest.mark.parametrize("quote", [-1.0, 0.0, 19.0, 20.0, 121.0, np.inf, np.nan])
def test_a_price_at_or_outside_the_bounds_implies_no_volatility(quote):
    contracts, spot, _, years = combinations(call=True, rate=0.0, carry=0.0, spot=120, volatility=0, years=0.5)
    assert np.isnan(implied_volatilities(contracts, spot, np.full(2, quote), years)).all()


def test_an_expired_option_or_one_due_for_exercise_implies_no_volatility():
    contracts, spot, _, years = combinations(call=False, american=True, spot=50, volatility=0, years=[-1, 0, 1])
    assert np.isnan(implied_volatilities(contracts, spot, np.array([51.0, 51.0, 50.0]), years)).all()


def test_european_calls_and_puts_are_at_parity():
    contracts, spot, volatility, years = peer.grid(500, False)
    call, put = (prices(contracts._replace(call=np.full(500, x)), spot, volatility, years) for x in (True, False))
    forward = (spot * np.exp(contracts.carry * years) - contracts.strike) * np.exp(-contracts.rate * years)
    assert_allclose(call - put, forward, rtol=0, atol=1e-11)


def test_american_prices_keep_within_their_bounds_whatever_the_terms():
    contracts, spot, *rest = combinations(
        american=True,
        rate=[-0.02, 0, 1e-9, 0.05, 0.5],
        carry=[-0.3, -0.01, 0, 0.01, 0.3],
        spot=[1e-6, 60, 100, 150, 1e5],
        volatility=[0, 1e-8, 0.01, 0.3, 5],
        years=[1e-9, 0.01, 1, 5],
    )
    american, european = (
        prices(contracts._replace(american=contracts.american & x), spot, *rest) for x in (True, False)
    )
    assert (american >= np.maximum(european, payoff(contracts, spot))).all()
    received = np.where(contracts.call, spot, contracts.strike)
    growth = np.where(contracts.call, contracts.carry, 0) - contracts.rate
    assert (american <= 1.001 * received * np.exp(np.maximum(growth, 0) * rest[1])).all()
    assert np.isfinite(greeks(contracts, spot, *rest)).all()


def test_an_expired_option_is_its_payoff():
    contracts, spot, *_ = terms = combinations(spot=[-5, 0, 90, 100, 110], volatility=[0, 0.2], years=[-1, 0])
    assert_array_equal(prices(*terms), payoff(contracts, spot))
    delta, *others = greeks(*terms)
    assert_array_equal(delta, payoff(contracts, spot + 0.5) - payoff(contracts, spot - 0.5))
    assert not np.any(others)


@pytest.mark.parametrize(("spot", "volatility"), [([40, 58, 100, 170], 0.0), ([-37.63, 0], 0.3)])
def test_without_uncertainty_an_option_pays_on_its_best_date(spot, volatility):
    contracts, spot, *_ = terms = combinations(carry=[-0.04, 0, 0.02], spot=spot, volatility=volatility, years=3)
    dates = np.linspace(0, 3, 3001)[:, None]
    paid = payoff(contracts, spot * np.exp(contracts.carry * dates)) * np.exp(-contracts.rate * dates)
    assert_allclose(prices(*terms), np.where(contracts.american, paid.max(axis=0), paid[-1]), rtol=0, atol=1e-6)
    assert np.isfinite(greeks(*terms)).all()


@styles
@pytest.mark.parametrize("term", range(6), ids=["strike", "rate", "carry", "spot", "volatility", "years"])
def test_a_missing_term_spoils_its_own_option_alone(american, term):
    contracts, *market, links, moves = scenarios(20)
    contracts.american[:] = american
    market[2][4] = 0.0

    def results():
        terms = contracts, *market
        return np.column_stack([prices(*terms), *greeks(*terms), revalue(*terms, links, moves)])

    expected = results()
    (*contracts[2:], *market)[term][[3, 4]] = expected[[3, 4]] = np.nan
    assert_array_equal(results(), expected)


def test_a_scenario_is_priced_at_its_own_spot_and_volatility():
    contracts, spot, volatility, years, links, moves = terms = scenarios()
    values = revalue(*terms)
    assert_allclose(values[:, 0], prices(contracts, spot, volatility, years), rtol=0, atol=1e-10)
    for column, move in zip(values.T, moves.T, strict=True):
        spots = np.where(links.spot_in_differences, spot + move[1], spot * np.exp(move[0]))
        expected = prices(contracts, spots, volatility * np.exp(links.volatility_beta * move[2]), years)
        assert (np.abs(column - expected) <= np.where(contracts.american, 1e-3, 1e-11)).all()


def test_an_options_bits_do_not_depend_on_its_neighbours():
    contracts, *market, links, moves = scenarios()
    values, today = revalue(contracts, *market, links, moves), prices(contracts, *market)
    for index in [np.arange(60)[::-1], np.arange(0), *np.arange(60)[:, None]]:
        terms = chosen(contracts, index), *(vector[index] for vector in market)
        assert_array_equal(revalue(*terms, chosen(links, index), moves), values[index])
        assert_array_equal(prices(*terms), today[index])


def test_a_missing_move_spoils_its_own_scenario_alone():
    *terms, moves = scenarios()
    expected = revalue(*terms, moves)
    moves[2, 5] = moves[:2, 9] = expected[:, [5, 9]] = np.nan
    assert_array_equal(revalue(*terms, moves), expected)


@pytest.mark.parametrize("factor", [-1, 3])
def test_a_link_to_no_factor_is_refused(factor):
    *terms, links, moves = scenarios()
    links.volatility_factor[7] = factor
    with pytest.raises(ValueError, match="not among the 3 rows"):
        revalue(*terms, links, moves)
