"""Instruments as a user brings them: daily tables, and files of contracts and of a past period."""

import numpy as np
import pandas as pd
import pytest

from connectors.errors import InputError
from monitor import api
from monitor.config import parse_config
from tests.monitor.instruments.desks import paths

DAYS = pd.bdate_range("2020-01-01", periods=60)
PRICES = pd.DataFrame(paths(60, SPX=3000, CLK20=20, CLM20=25), DAYS)
CONTRACTS = (
    "Symbol;Root;Last trade;Multiplier;Sector\nCLK20;CL;21.04.2020;1000;Energy\nCLM20;CL;19.05.2020;1000;Energy\n"
)


def book(tmp_path, contracts=CONTRACTS, **keys):
    (tmp_path / "contracts.csv").write_text(contracts)
    desk = {"quantities": {"CLK20": 2}}
    keys = {"models": ["ewma"], "instruments_file": tmp_path / "contracts.csv", "portfolios": {"desk": desk}, **keys}
    return {"books": {"oil": keys}}


@pytest.mark.parametrize("symbols", [[], ["SPX"]])
def test_a_daily_table_of_futures_replays_through_prices_below_zero(tmp_path, symbols):
    prices = PRICES.assign(CLK20=PRICES["CLK20"] - 20)
    result = api.replay(book(tmp_path, symbols=symbols), prices)
    np.testing.assert_allclose(result.closes["pnl"][1:], 2000 * np.diff(prices["CLK20"]), atol=1e-6)
    assert (result.closes["status"].iloc[-1], list(result.covariance().columns)) == ("ok", [*symbols, "CL:1", "CL:2"])


@pytest.mark.parametrize(
    ("quotes", "changes"),
    [([(0.4, 0.5), (0.2, 0.3), (0, 0.1)], [-20, -20]), ([(0.4, 0.5), (0.2, 0), (0, 0.3)], [-10, -10])],
    ids=["nothing is bid", "zeros stand for unchanged sides"],
)
def test_an_options_bid_of_zero_in_a_file_is_a_price(quotes, changes):
    times = pd.date_range("2020-01-06 20:00", periods=3, tz="UTC")
    sides = {"SPX": [(2999.5, 3000.5)] * 3, "P": quotes}
    table = pd.concat(pd.DataFrame(own, times, ["bid", "ask"]).assign(symbol=name) for name, own in sides.items())
    put = {"kind": "option", "underlying": "SPX", "right": "put", "strike": 2800, "expiry": "2020-01-17"}
    keys = {"instruments": {"P": put | {"multiplier": 100}}, "portfolios": {"desk": {"quantities": {"P": 1}}}}
    result = api.replay({"books": {"main": {"symbols": ["SPX"], "models": ["ewma"], **keys}}}, table)
    np.testing.assert_allclose(result.closes["pnl"][1:], changes)


def test_a_file_of_contracts_is_read_with_its_other_columns_as_tags(tmp_path):
    terms = parse_config(book(tmp_path)).books["oil"].instruments["CLK20"].terms
    assert terms == {
        "kind": "future",
        "multiplier": 1000,
        "expiry": "2020-04-21",
        "curve": "CL",
        "tags": {"Sector": "Energy"},
    }


@pytest.mark.parametrize(
    ("contracts", "cause"),
    [
        (CONTRACTS.replace("Multiplier", "multiplyer"), "did you mean `multiplier`"),
        (CONTRACTS + "CLK20;CL;21.04.2020;100;Energy\n", "line 4.*listed twice"),
        (CONTRACTS.replace("CLK20", "CLJ20"), "holds CLK20, not among"),
    ],
)
def test_a_file_of_contracts_that_would_be_misread_is_refused(tmp_path, contracts, cause):
    with pytest.raises(InputError, match=cause):
        parse_config(book(tmp_path, contracts))


def test_a_past_period_may_come_from_a_file(tmp_path):
    PRICES.to_csv(tmp_path / "past.csv", index_label="date")
    period = {"start": "2020-01-06", "end": "2020-02-03", "file": tmp_path / "past.csv"}
    scenario = parse_config(book(tmp_path, symbols=["SPX"], scenarios={"then": period})).books["oil"].scenarios["then"]
    assert scenario.shocks == {"SPX": pytest.approx(PRICES["SPX"]["2020-02-03"] / PRICES["SPX"]["2020-01-06"] - 1)}
