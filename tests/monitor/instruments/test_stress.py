import numpy as np
import pytest

from connectors.schema.events import Positions
from connectors.times import iso
from filters.matrices import from_lower_triangle
from tests.monitor.instruments.desks import DAYS, closes, end, noon, paths
from tests.monitor.instruments.test_options import PRICES as OPTION_PRICES
from tests.monitor.instruments.test_options import SPOT, VIX, black_scholes, option, run

PRICES, MONEY = paths(400, A=100, B=50, C=20), np.array([1e6, -4e5, 2e5])
DESK = {"desk": {"exposures": dict(zip(PRICES, MONEY, strict=True))}}


def stressed(prices=PRICES, portfolios=DESK, **scenarios):
    keys = {"pool": {"history": 100}} if "past" in scenarios else {}
    return closes(prices, symbols=list(prices), portfolios=portfolios, scenarios=scenarios, **keys)


def covariance(close):
    return from_lower_triangle(np.array(close.covariance[0].covariance))


def test_a_propagated_shock_is_the_conditional_normal_mean():
    close = stressed(both={"shocks": {"A": -0.1, "C": 0.05}}, alone={"shocks": {"A": -0.1}, "propagate": False})[-1]
    matrix, given = covariance(close), np.log([0.9, 1.05])
    moves = matrix[:, [0, 2]] @ np.linalg.solve(matrix[np.ix_([0, 2], [0, 2])], given)
    assert [row.pnl for row in close.risk[0].stress] == pytest.approx([MONEY @ np.expm1(moves), -1e5], rel=1e-9)


def test_a_past_period_is_a_revaluation_by_hand_once_it_is_past_and_is_kept():
    found = stressed(past={"start": iso(end(50)), "end": iso(end(70))})
    by_hand = MONEY @ [prices[70] / prices[50] - 1 for prices in PRICES.values()]
    assert [found[day].risk[0].stress[0].pnl for day in (69, 70, -1)] == [None, *[pytest.approx(by_hand, rel=1e-9)] * 2]
    assert "does not cover" in found[69].risk[0].stress[0].note


def test_the_likeliest_move_loses_the_sum_along_the_covariances_direction():
    close = stressed(ruin={"loss": 5000})[-1]
    (row,), matrix = close.risk[0].stress, covariance(close)
    assert (row.pnl, MONEY @ [row.moves[name] for name in PRICES]) == pytest.approx((-5000, -5000), rel=1e-6)
    assert row.deviations == pytest.approx(5000 / np.sqrt(MONEY @ matrix @ MONEY), rel=0.01)


def test_the_worst_year_has_the_es_of_its_worst_days():
    found = stressed(year={"worst_year": True})
    pnl = MONEY @ np.array([np.append(0, prices[1:] / prices[:-1] - 1) for prices in PRICES.values()])
    by_hand = max(-np.sort(pnl[start : start + 365])[:3].mean() for start in range(36))
    assert (found[300].risk[0].stress[0].es, found[-1].risk[0].stress[0].es) == (None, pytest.approx(by_hand))


def test_the_limit_is_on_the_worst_scenario_and_waits_for_all():
    portfolios = {"desk": {"exposures": {"A": 1e6}, "limits": {"stress": 1e5}}}
    scenarios = {
        "fall": {"shocks": {"A": -0.2}},
        "ruin": {"loss": 9e5},
        "then": {"start": iso(end(50)), "end": iso(end(70))},
    }
    early, late = (close.risk[0] for close in stressed(portfolios=portfolios, **scenarios)[60::20][:2])
    assert (early.status, late.status, late.limits[0].use, late.limits[0].state) == (
        "warming_up",
        "ok",
        pytest.approx(2),
        "breached",
    )


def test_a_grid_and_a_past_period_price_options_anew():
    scenarios = {
        "grid": {"underlying": "SPX", "spot": [-0.1, 0.05], "volatility": [0.0, 0.5]},
        "past": {"start": iso(end(20)), "end": iso(end(40))},
        "ruin": {"loss": 300},
    }
    *rows, ruin = run({"P": option()}, {"P": -1}, scenarios=scenarios)[-1].risk[0].stress
    moves = [
        (0.9, 1),
        (0.9, 1.5),
        (1.05, 1),
        (1.05, 1.5),
        (SPOT[40] / SPOT[20], VIX[40] / VIX[20]),
        tuple(1 + ruin.moves[name] for name in OPTION_PRICES),
    ]
    by_hand = [
        -100 * (black_scholes(SPOT * spot, VIX * volatility / 100) - black_scholes())[-1] for spot, volatility in moves
    ]
    assert [row.pnl for row in (*rows, ruin)] == pytest.approx(by_hand, rel=1e-6)
    assert (rows[1].name, ruin.pnl) == ("grid: spot -0.1, volatility +0.5", pytest.approx(-300, rel=1e-5))


@pytest.mark.parametrize("kind", ["exposures", "quantities", "options"])
def test_the_parts_of_a_change_in_var_sum_to_it_and_a_trade_shows_as_one(kind):
    symbol = "P" if kind == "options" else "SPX"
    key = "exposures" if kind == "exposures" else "quantities"
    events = [
        Positions(timestamp=noon(day), portfolio="p0", **{key: {symbol: size}}) for day, size in ((100, -200), (110, 0))
    ]
    risk = [close.risk[0] for close in run({"P": option()}, portfolios={"p0": {key: {symbol: -100}}}, events=events)]
    for day in range(20, 111):
        change, var = risk[day].change, risk[day].headline.var
        assert change.trades + change.prices + change.forecast == pytest.approx(var - risk[day - 1].headline.var)
        assert (change.trades != 0, change.prices != 0) == (day in (100, 110), kind != "exposures")
    assert risk[100].change.trades == pytest.approx(risk[100].headline.var / 2)
    assert (len(risk), risk[110].change.trades) == (DAYS, pytest.approx(-risk[109].headline.var, rel=0.5))


def test_the_likeliest_move_names_what_is_held_and_says_when_it_is_out_of_all_reach():
    portfolios = {"desk": {"exposures": {"A": 1e6}}}
    near, far = stressed(portfolios=portfolios, near={"loss": 2e4}, far={"loss": 9e5})[-1].risk[0].stress
    assert (near.moves, near.note) == ({"A": pytest.approx(-0.02)}, None)
    assert (far.moves, "standard deviations" in far.note) == ({"A": pytest.approx(-0.9)}, True)


def test_the_worst_year_names_a_position_that_is_younger_than_the_stored_past():
    young = PRICES | {"B": np.where(np.arange(400) < 300, np.nan, PRICES["B"])}
    portfolios = DESK | {"old": {"exposures": {"A": 1e6}}}
    holder, other = stressed(young, portfolios, year={"worst_year": True})[-1].risk
    assert (other.stress[0].note, "no returns of B" in holder.stress[0].note) == (None, True)
