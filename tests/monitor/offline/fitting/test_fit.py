import json
import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from connectors.errors import InputError
from monitor.cli import application
from tests.support import data_file, tailwatch

DAYS = pd.bdate_range("2020-01-01", periods=600, name="date")


def fit(*arguments):
    result = CliRunner().invoke(application(), ["fit", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.stdout


def values(found):
    return {parameter["name"]: parameter["value"] for parameter in found["parameters"]}


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    """Two stocks whose variance is an index, known the evening before, to the power 0.8."""
    directory, random = tmp_path_factory.mktemp("market"), np.random.default_rng(1)
    index = pd.Series(np.sin(np.arange(600) / 15) + 0.5 * random.standard_normal(600), DAYS, name="index")
    variances = 1e-4 * np.exp(0.8 * index.shift().fillna(0))
    returns = pd.DataFrame(random.standard_normal((600, 2)), DAYS, ["A", "B"]).mul(np.sqrt(variances), axis=0)
    returns.to_csv(directory / "returns.csv")
    (100 * np.exp(returns.cumsum())).to_csv(directory / "prices.csv")
    index.to_csv(directory / "index.csv")
    moves = random.standard_normal((600, 20, 2)) * np.sqrt(variances.to_numpy() / 20)[:, None, None]
    realized = (moves.swapaxes(1, 2) @ moves)[:, [0, 1, 1], [0, 0, 1]]
    pd.DataFrame(realized, DAYS, ["A_A", "B_A", "B_B"]).to_csv(directory / "realized.csv")
    return directory


def test_the_command_prints_the_dem_gbp_benchmark():
    printed = tailwatch("fit", "garch", "--returns", data_file("dem_gbp_1984-1991.csv"), "--units", "fraction").stdout
    for line in (r"omega +0\.01076", r"alpha +0\.1531", r"beta +0\.8059", r"log_likelihood +-1106\.608", "Ljung-Box"):
        assert re.search(line, printed), line


def test_prices_give_what_their_returns_do_and_a_model_of_one_series_is_fitted_to_each(market):
    from_prices = fit("garch", market / "prices.csv", "--json")["fits"]
    from_returns = fit("garch", "--returns", market / "returns.csv", "--from", "2020-01-02", "--json")["fits"]
    assert [(each["symbols"], each["observations"]) for each in from_prices] == [(["A"], 599), (["B"], 599)]
    for first, second in zip(from_prices, from_returns, strict=True):
        assert values(first) == pytest.approx(values(second), rel=1e-4)


def test_a_holiday_is_joined_to_the_next_day_and_is_no_zero_return(market, tmp_path):
    prices = pd.read_csv(market / "prices.csv", index_col=0)
    prices.iloc[[50, 51, 300], 0] = np.nan
    prices.to_csv(tmp_path / "gaps.csv")
    prices.dropna().to_csv(tmp_path / "complete.csv")
    gaps, complete = (fit("ccc", tmp_path / name, "--json")["fits"][0] for name in ("gaps.csv", "complete.csv"))
    assert gaps["log_likelihood"] == pytest.approx(complete["log_likelihood"], abs=1e-5)
    assert gaps["notes"] == ["3 rows with an empty cell were joined to the next complete row"]


def test_a_covariate_is_found_and_its_lag_holds_it_back(market):
    arguments = ["garch", "--returns", market / "returns.csv", "--symbols", "B", "--json", "--covariate"]
    prompt, late = (fit(*arguments, f"index={market / 'index.csv'}{lag}")["fits"][0] for lag in ("", ",lag=70d"))
    kappa = next(parameter for parameter in prompt["parameters"] if parameter["name"] == "kappa[index]")
    assert abs(kappa["value"] - 0.8) < 3 * kappa["error"] < 0.4
    assert late["observations"] == 550
    assert values(late)["kappa[index]"] < 0.2


def test_a_posterior_is_shown_beside_the_maximum_of_the_likelihood_and_follows_the_seed(market):
    arguments = [
        "garch",
        market / "prices.csv",
        "--symbols",
        "A",
        "--option",
        "inference=mitisem",
        "--option",
        "draws=300",
    ]
    printed = fit(*arguments)
    assert re.search(r"posterior mean +s\.d\. +2\.5% +97\.5% +Monte Carlo s\.e\. +max\. likelihood", printed)
    assert printed == fit(*arguments) != fit(*arguments, "--seed", 2)


def test_series_are_written_by_symbol_and_date(market, tmp_path):
    fit("varfima", "--realized", market / "realized.csv", "--to", "2021-06-30", "--series", tmp_path / "series.csv")
    series = pd.read_csv(tmp_path / "series.csv", index_col="as_of")
    assert series.index[-1] == "2021-06-30T23:59:59Z"
    assert 0.008 < series["forecast_volatility[B]"].mean() < 0.014
    assert series["effect_of_variance[A,B]"].notna().all()


def test_ticks_are_cut_into_intervals(tmp_path):
    times = pd.date_range("2024-01-01T00:01Z", periods=3000, freq="min")
    prices = 100 * np.exp(np.random.default_rng(1).normal(0, 1e-3, 3000).cumsum())
    pd.DataFrame({"timestamp": times, "symbol": "A", "price": prices}).to_csv(tmp_path / "ticks.csv", index=False)
    found = fit("ewma", tmp_path / "ticks.csv", "--interval", "10m", "--to", "2024-01-01", "--json")["fits"][0]
    assert (found["observations"], found["to"]) == (143, "2024-01-02T00:00:00Z")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("dccc prices.csv", "did you mean"),
        ("dcc", "there is no input"),
        ("dcc prices.csv --symbols A,Z", "no symbol Z"),
        ("dcc prices.csv --to 2020-02-01", "intervals and has 22"),
        ("dcc prices.csv --from 2021-01-01 --to 2020-01-01", "back to"),
        ("dcc prices.csv --option draws=1000000", "between 100 and 100,000"),
        ("dcc prices.csv --option drawz=1", "unknown option `drawz`"),
        ("dcc prices.csv --option draws", "a key and a value"),
        ("dcc prices.csv --interval 1h", "applies to ticks"),
        ("dcc prices.csv --series nowhere/series.csv", "--series"),
        ("dcc --realized realized.csv", "it models returns"),
        ("varfima prices.csv", "needs realized covariances"),
        ("dc-x prices.csv", "needs a covariate"),
        ("ewma prices.csv --covariate index=index.csv", "does not read"),
        ("garch prices.csv --covariate index=index.csv,lag=soon", "not a length of time"),
    ],
)
def test_bad_input_is_refused_by_name(market, monkeypatch, arguments, words):
    monkeypatch.chdir(market)
    with pytest.raises(InputError, match=re.escape(words)):
        fit(*arguments.split())


def test_residuals_that_a_missing_covariate_leaves_predictable_fail_the_joint_tests(market):
    def p_values(*arguments):
        (found,) = fit("varfima", "--realized", market / "realized.csv", *arguments, "--json")["fits"]
        return {(each["test"], *each["symbols"]): each["p_value"] for each in found["diagnostics"]}

    without = p_values("--option", "order=0,0")
    given = p_values("--covariate", f"index={market / 'index.csv'}")
    assert without["portmanteau",] < 0.001 < given["portmanteau",]
    assert {key for key in given if key[0] == "f_test"} == {("f_test", *pair) for pair in ("AA", "AB", "BB")}
