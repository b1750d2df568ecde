import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from connectors.errors import InputError
from connectors.times import DAY, HOUR, MINUTE
from filters.realized.paths import Paths
from filters.spillover.phases import ELEMENTS
from monitor.cli import application
from monitor.config import parse_config
from monitor.interval import Slot
from monitor.measurement.phases import PhaseMeter
from monitor.measurement.settings import MeasurementSettings
from monitor.offline.inputs import Inputs
from monitor.offline.replay import replay
from tests.filters.spillover.markets import OWN, SPILLOVER, moves
from tests.support import data_file, read_lines

EAST, WEST = "Mon-Sun 08:00-14:00 UTC", "Mon-Sun 11:00-17:00 UTC"
MARKETS = ["--market", f"W={WEST}", "--market", f"E={EAST}"]


def spillover(*arguments):
    return CliRunner().invoke(application(), ["spillover", *map(str, arguments)], catch_exceptions=False).stdout


def write_ticks(path, length):
    """A tick each quarter of an hour while a market is open, after a night's jump that belongs to no phase."""
    morning, overlap, afternoon = moves(length, (12, 12, 12))
    night, frames = 3 * np.random.default_rng(1).standard_normal((length, 1)), []
    for symbol, opening, parts in (
        ("E", 8, (morning[..., 0], overlap[..., 0])),
        ("W", 11, (overlap[..., 1], afternoon[..., 0])),
    ):
        times = (18_000 + np.arange(length)[:, None]) * DAY + opening * HOUR + np.arange(25) * 15 * MINUTE
        prices = 100 * np.exp(0.003 * np.hstack([night, *parts]).cumsum())
        frames.append(pd.DataFrame({"timestamp": times.ravel(), "symbol": symbol, "price": prices}))
    ticks = pd.concat(frames).sort_values("timestamp", kind="stable")
    ticks.to_csv(path, index=False)
    return ticks


@pytest.fixture(scope="module")
def ticks(tmp_path_factory):
    path = tmp_path_factory.mktemp("spillover") / "ticks.csv"
    return path, write_ticks(path, 700)


def test_a_known_spillover_is_recovered_from_ticks(ticks):
    result = json.loads(spillover(ticks[0], *MARKETS, "--bandwidth", 5000, "--json"))
    assert (result["symbols"], result["days"]) == (["E", "W"], 700)
    for effect in result["effects"]:
        route = effect["from"], effect["to"]
        truth = SPILLOVER if route == ("first_alone", "second_alone") else OWN * (route[0] == route[1])
        assert abs(effect["value"] - truth) < 4 * effect["error"] + 0.01, effect
        assert effect["error"] < 0.1
    reached = next(
        row for row in result["responses"] if (row["shock"], row["element"]) == ("first_alone", "second_alone")
    )
    assert 0.1 < reached["band"][0] < SPILLOVER < reached["band"][1]
    assert [row["element"] for row in result["forecast"]] == list(ELEMENTS)


def test_input_that_ends_after_a_wild_morning_forecasts_that_afternoon(ticks, tmp_path):
    frame = ticks[1][ticks[1].timestamp <= 18_200 * DAY + 11 * HOUR].copy()
    morning = (frame.timestamp > 18_200 * DAY) & (frame.symbol == "E")
    frame.loc[morning, "price"] *= np.exp(0.004 * np.arange(morning.sum()))
    frame.to_csv(tmp_path / "cut.csv", index=False)
    text = spillover(tmp_path / "cut.csv", *MARKETS, "--days", 4)
    forecast = dict(line.strip().rsplit(maxsplit=1) for line in text.splitlines()[-4:])
    assert list(forecast) == ["E overlap", "W overlap", "W alone", "E alone"]
    assert float(forecast["W alone"].rstrip("%")) > 1.5 * 0.3
    assert "After the variance of E alone doubles" in text


def test_a_calm_year_is_no_crisis_and_spare_lags_are_dropped(ticks):
    text = spillover(
        ticks[0], *MARKETS, "--bandwidth", 5000, "--crisis", "2020,2020", "--cross-lags", 2, "--select-order"
    )
    assert "The crisis, 366 days, 2020-01-01 to 2020-12-31" in text
    rows = {cells[0]: cells[1:] for line in reversed(text.splitlines()) if (cells := line.split())}
    assert rows["overlap"][-1] == "1"
    assert min(float(rows[test][-1]) for test in ("all", "Portmanteau,")) > 0.01


def test_a_book_can_run_it(ticks, tmp_path):
    ticks[1][ticks[1].timestamp < 18_130 * DAY].to_csv(tmp_path / "short.csv", index=False)
    book = {
        "symbols": ["E", "W"],
        "models": ["three-phase"],
        "options": {"three-phase": {"calendars": [EAST, WEST], "minimum_history": 110}},
        "portfolios": {"both": {"exposures": {"E": 1e6, "W": 1e6}}},
    }
    replay(parse_config({"books": {"two": book}}), Inputs([tmp_path / "short.csv"]), tmp_path)
    assert "three-phase" in {row["model"] for row in read_lines(tmp_path / "risk.jsonl")[-1]["risk"]}
    measured = np.mean([message["covariance"] for message in read_lines(tmp_path / "realized.jsonl")], axis=0)
    expected = read_lines(tmp_path / "covariance.jsonl")[-1]["expected_realized"]
    np.testing.assert_allclose(expected[::2], measured[::2], rtol=0.6)


def phases_of(day):
    """On a day when both prices rise by a thousandth on every hour and half hour."""
    start = pd.Timestamp(day, tz="UTC").value
    times = start + np.arange(49) * 30 * MINUTE
    meter = PhaseMeter("covariance:XETR|XNYS", MeasurementSettings(symbols=("DAX", "DJI")))
    return list(meter.close(Slot(start, start + DAY), Paths.of([(times, np.arange(49) / 1000)] * 2)).values())


@pytest.mark.parametrize("day", ["2022-06-15", "2022-03-16", "2022-11-25"], ids=["usual", "clocks differ", "half day"])
def test_each_phase_is_scaled_to_its_usual_length(day):
    assert phases_of(day) == pytest.approx(np.array([13, 4, 4, 4, 9]) / 1e6)


@pytest.mark.parametrize("day", ["2022-07-04", "2022-04-18", "2022-06-18"], ids=["New York", "Frankfurt", "Saturday"])
def test_a_day_on_which_a_market_is_shut_has_no_phases(day):
    assert phases_of(day) == []


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (MARKETS[:2], "name two symbols"),
        (["--market", "E=Mon-Fri 09:00-15:00 Asia/Tokyo", *MARKETS[:2]], "do not make three phases"),
        (["--market", "E=XETRA", "--market", "W=XNYS"], "unknown calendar"),
        (["--market", f"X={EAST}", *MARKETS[:2]], "no ticks of X"),
        ([*MARKETS, "--order", "1"], "--order takes two"),
        ([*MARKETS, "--order", "1,0"], "--order must be"),
        ([*MARKETS, "--cross-lags", "0"], "--cross-lags must be"),
        ([*MARKETS, "--crisis", "2020"], "--crisis takes its first and last"),
        ([*MARKETS, "--crisis", "2020,2019"], "ends before it starts"),
        (MARKETS, "20 days have ticks in all three phases"),
    ],
)
def test_bad_input_is_named(tmp_path, arguments, cause):
    write_ticks(tmp_path / "few.csv", 20)
    with pytest.raises(InputError, match=cause):
        spillover(tmp_path / "few.csv", *arguments)


def test_an_intraday_book_is_refused():
    with pytest.raises(InputError, match='interval = "1d"'):
        PhaseMeter("covariance:XETR|XNYS", MeasurementSettings(symbols=("DAX", "DJI"), interval="30m"))


def test_volatility_passes_both_ways_between_frankfurt_and_new_york(tmp_path):
    bars = pd.read_parquet(data_file("bars_1h_indices6_2013-2023.parquet"))
    bars[bars.symbol.isin(["DAX", "DJI"]) & (bars.timestamp.dt.year >= 2022)].to_parquet(tmp_path / "bars.parquet")
    result = json.loads(spillover(tmp_path / "bars.parquet", "--market", "DAX=XETR", "--market", "DJI=XNYS", "--json"))
    assert result["mean_radius"] < 1
    lowest = {(row["shock"], row["element"]): row["band"][0] for row in result["responses"] if 3 < row["step"] <= 6}
    assert lowest["second_alone", "first_alone"] > 0
    assert lowest["first_alone", "second_alone"] > 0
