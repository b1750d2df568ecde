import json

import numpy as np
import pandas as pd
import pytest

from connectors.errors import InputError
from monitor.config import parse_config
from monitor.offline.inputs import Inputs
from monitor.offline.replay import replay
from tests.monitor.markets import SYMBOLS, configure, simulated_returns
from tests.support import data_file, read_lines, tailwatch

TOPICS = ("risk", "covariance", "realized")
INTRADAY = {"calendar": "XNYS", "interval": "30m", "estimator": "sampled", "horizons": [1, 3]}


@pytest.fixture(scope="module")
def ticks():
    """A trade a minute in each symbol, for eight New York days."""
    opens = pd.bdate_range("2020-01-06 14:30", periods=8, tz="UTC", normalize=False)
    times = pd.DatetimeIndex([day + pd.Timedelta(minutes=minute) for day in opens for minute in range(1, 391)])
    prices = 100 * np.exp(simulated_returns(8, moves=390).reshape(-1, 3).cumsum(axis=0))
    table = pd.DataFrame(prices, index=times.rename("timestamp"), columns=pd.Index(SYMBOLS, name="symbol"))
    return table.stack().rename("price").reset_index()


@pytest.fixture
def save(tmp_path):
    def to_file(frame, name):
        frame.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return to_file


def output(directory):
    return {topic: (directory / f"{topic}.jsonl").read_text().splitlines() for topic in TOPICS}


@pytest.fixture(scope="module")
def whole(ticks, tmp_path_factory):
    directory = tmp_path_factory.mktemp("whole")
    ticks.to_csv(directory / "ticks.csv", index=False)
    replay(configure(**INTRADAY), Inputs([directory / "ticks.csv"]), directory)
    return output(directory)


def test_cutting_the_input_changes_nothing_published_before_the_cut(ticks, whole, save, tmp_path):
    replay(configure(**INTRADAY), Inputs([save(ticks[: 3 * 30 * 47], "cut.csv")]), tmp_path)
    assert (len(whole["risk"]), len(output(tmp_path)["risk"])) == (8 * 13, 47)
    assert all(lines == whole[topic][: len(lines)] for topic, lines in output(tmp_path).items())


def test_a_resumed_replay_drops_what_was_written_after_its_last_save_and_ends_the_same(ticks, whole, save, tmp_path):
    config, out, state = configure(**INTRADAY), tmp_path / "out", tmp_path / "state"
    replay(config, Inputs([save(ticks[: 3 * 30 * 47], "cut.csv")]), out, state)
    with (out / "risk.jsonl").open("a") as file:
        file.write(whole["risk"][47] + "\n" + whole["risk"][48][:100])
    replay(config, Inputs([save(ticks, "all.csv")]), out, state)
    assert output(out) == whole


@pytest.mark.parametrize("key", ["history", "initial_state"])
def test_history_or_a_saved_state_gives_a_warm_start(ticks, whole, save, tmp_path, key):
    past, state = save(ticks[: 3 * 390 * 5], "past.csv"), tmp_path / "state"
    replay(configure(**INTRADAY), Inputs([past]), tmp_path / "first", state)
    config = configure(**INTRADAY, **{key: [past] if key == "history" else state})
    replay(config, Inputs([save(ticks[3 * 390 * 5 :], "live.csv")]), tmp_path)
    assert output(tmp_path)["risk"] == whole["risk"][65:]


def test_ticks_go_on_from_the_last_prices_of_a_daily_history(ticks, save, tmp_path):
    past = pd.DataFrame(80 + simulated_returns(50)[:, 0], columns=SYMBOLS)
    past.insert(0, "date", pd.bdate_range(end="2020-01-03", periods=50).date)
    config = configure(calendar="XNYS", history=[save(past, "past.csv")])
    replay(config, Inputs([save(ticks[: 3 * 390], "live.csv")]), tmp_path)
    (message,) = read_lines(tmp_path / "realized.jsonl")
    np.testing.assert_allclose(message["returns"], np.log(ticks.price[3 * 389 : 3 * 390] / past[SYMBOLS].values[-1]))


def test_events_change_positions_and_a_bad_one_is_set_aside(ticks, save, tmp_path):
    events = [
        {"type": "positions", "timestamp": "2020-01-07T15:10:00Z", "portfolio": "desk", "exposures": held}
        for held in ({"A": 0}, {"XYZ": 1})
    ]
    (tmp_path / "events.jsonl").write_text("\n".join(map(json.dumps, events)))
    inputs = Inputs([save(ticks, "ticks.csv")], events=[tmp_path / "events.jsonl"])
    summary = replay(configure(**INTRADAY), inputs, tmp_path)
    assert [message["gross_exposure"] for message in read_lines(tmp_path / "risk.jsonl")[13:15]] == [1.8e6, 8e5]
    assert "XYZ" in read_lines(tmp_path / "rejected.jsonl")[0]["detail"]
    assert summary["rejected"] == {"positions": 1}


def test_input_that_closes_nothing_says_what_became_of_the_ticks(ticks, save, tmp_path):
    path = save(ticks.assign(symbol=ticks.symbol + ".N"), "ticks.csv")
    with pytest.raises(InputError, match=r"9,360 unknown symbol.*the input has A.N, B.N, C.N"):
        replay(configure(**INTRADAY), Inputs([path]), tmp_path)


@pytest.mark.parametrize(
    ("keys", "cause"), [({"interval": "1h"}, 'needs "1d"'), ({"models": ["har-dcc"]}, "har-dcc.*--realized")]
)
def test_a_daily_table_is_refused_by_a_book_that_it_cannot_serve(save, tmp_path, keys, cause):
    table = pd.DataFrame({"date": ["2020-01-06", "2020-01-07"], **{symbol: [10.5, 11.5] for symbol in SYMBOLS}})
    with pytest.raises(InputError, match=cause):
        replay(configure(**keys), Inputs([save(table, "prices.csv")]), tmp_path)


@pytest.mark.parametrize(
    ("price", "doubt"), [(0, "not positive"), (1e300, "outside 1e-30 to 1e30"), (1e-300, "outside 1e-30 to 1e30")]
)
def test_an_impossible_price_in_a_daily_table_is_passed_over_and_named(price, doubt, save, tmp_path):
    prices = 100 * np.exp(simulated_returns(40)[:, 0].cumsum(axis=0))
    prices[35, 0] = price
    table = pd.DataFrame(prices, pd.bdate_range("2020-01-06", periods=40, name="date"), SYMBOLS).reset_index()
    replay(configure(), Inputs([save(table, "prices.csv")]), tmp_path)
    risk = read_lines(tmp_path / "risk.jsonl")
    assert [message["status"] for message in risk[34:37]] == ["ok", "degraded", "ok"]
    assert f"suspect price for A: its price is {doubt}" in risk[35]["reasons"]
    assert max(abs(message["pnl"]) for message in risk) < 1e5


def test_the_command_writes_its_five_files(ticks, save, tmp_path):
    config = tmp_path / "config.toml"
    config.write_text('[books.x]\nsymbols = ["A"]\nmodels = ["ewma"]\nportfolios.desk.exposures = { A = 1 }')
    tailwatch("replay", config, save(ticks, "ticks.csv"), "--out", tmp_path / "out")
    written = {path.name for path in (tmp_path / "out").iterdir() if path.stat().st_size}
    assert written == {"risk.jsonl", "covariance.jsonl", "realized.jsonl", "summary.json", "report.html"}


def test_half_a_year_of_real_hourly_bars_brings_four_models_to_life(tmp_path):
    bars = pd.read_parquet(data_file("bars_1h_us5_1998-2021.parquet"))
    bars[bars.timestamp.between("2005-07-01", "2005-12-31")].to_parquet(tmp_path / "bars.parquet")
    symbols, models = sorted(bars.symbol.unique()), ["ewma", "dcc", "caw", "wmsv"]
    book = {"symbols": symbols, "calendar": "XNYS", "interval": "1h", "models": models}
    portfolios = {"desk": {"exposures": dict.fromkeys(symbols, 2e5)}}
    replay(
        parse_config({"books": {"us": {**book, "portfolios": portfolios}}}),
        Inputs([tmp_path / "bars.parquet"]),
        tmp_path,
    )
    last = json.loads((tmp_path / "risk.jsonl").read_text().splitlines()[-1])
    assert (last["status"], last["as_of"]) == ("ok", "2005-12-30T21:00:00Z")
    assert {row["model"] for row in last["risk"]} == {"pool", *models}


def test_declaring_the_payrolls_of_may_2014_widens_the_var_of_the_interval_that_held_them(tmp_path):
    quotes = pd.read_csv(data_file("quotes_fx_gold_2014-05.csv.gz"), nrows=600_000)
    quotes[quotes.timestamp < "2014-05-02T13:00"].to_parquet(tmp_path / "quotes.parquet")
    notice = {"timestamp": "2014-05-02T08:00:00Z", "name": "payrolls", "scheduled": "2014-05-02T12:30:00Z"}
    (tmp_path / "events.jsonl").write_text(json.dumps({"type": "announcement", **notice}))
    book = {"symbols": ["EURUSD", "XAUUSD"], "calendar": "FX", "interval": "30m", "models": ["ewma"]}
    config = parse_config({"books": {"fx": {**book, "portfolios": {"desk": {"exposures": {"EURUSD": 1e6}}}}}})

    def var(events):
        replay(config, Inputs([tmp_path / "quotes.parquet"], events=events), tmp_path)
        return {one["as_of"]: one["risk"][0]["var"] for one in read_lines(tmp_path / "risk.jsonl") if one["risk"]}

    plain, warned = var([]), var([tmp_path / "events.jsonl"])
    assert warned["2014-05-02T11:30:00Z"] == plain["2014-05-02T11:30:00Z"]
    assert warned["2014-05-02T12:30:00Z"] > 1.5 * plain["2014-05-02T12:30:00Z"]
