"""Files that could be read in two ways. Each gives the right figures, or a question whose answer does."""

import bz2
import json
import os
import threading

import numpy as np
import pandas as pd
import pytest

from connectors.errors import InputError
from connectors.files import layout
from connectors.files.frequency import frequency_of
from connectors.schema.ticks import Ticks
from monitor import api
from monitor.offline.inputs import Inputs
from monitor.offline.starter import starter_config
from tests.connectors.files.samples import (
    BY_FIELD,
    BY_SYMBOL,
    CLEAN,
    CLOSES,
    DATES,
    PARIS_IN_UTC,
    PATH,
    SHEET,
    TIMES,
    bars,
    closes,
    long_table,
    saved,
    tick_table,
    ticks,
)
from tests.connectors.files.workbooks import ods, xls, xlsx
from tests.support import read_lines, tailwatch

FORMS = {
    "midnights of two zones": long_table("America/New_York", "Europe/Paris"),
    "those in UTC": long_table("America/New_York", "Asia/Tokyo", utc=True),
    "midnights of UTC under Date": long_table("UTC", "UTC"),
    "midnights of Paris in UTC": PARIS_IN_UTC,
    "symbol, then field": BY_SYMBOL.to_csv(),
    "field, then symbol": BY_FIELD.to_csv(),
    "levels without names": BY_FIELD.rename_axis(columns=[None, None]).to_csv(),
    "two levels in Parquet": saved(BY_FIELD.to_parquet),
    "two levels in a workbook": saved(BY_SYMBOL.to_excel),
    "a last row with a time": long_table(None, None).to_csv().replace("04-11 00:00:00", "04-11 11:42:07-04:00"),
    "a live row beside its date's": CLOSES.to_csv() + "2023-04-11 11:42:07,1,2\n",
    "a live row first": CLOSES[::-1].to_csv().replace("BBB\n", "BBB\n16:00,1,2\n"),
    "a total and an average": CLOSES.to_csv() + "Total,3000,3000\nAverage,100,100\n",
    "other spellings": CLOSES.set_axis(["a-aa", "B BB"], axis="columns"),
    "other spellings in a column": long_table(None, None).replace({"AAA": "aaa", "BBB": "BB.B"}),
    "xlsx": xlsx({"Empty": [], "Notes": [["Read me"]], "Prices": [["Closes"], [], *([None, *row] for row in SHEET)]}),
    "ods": ods(SHEET),
    **{f"bzip2 at {level}": bz2.compress(CLOSES.to_csv().encode(), level) for level in (1, 5)},
}


@pytest.mark.parametrize("form", FORMS)
def test_daily_data_in_another_form_give_the_same_closes(inputs, form):
    assert closes(inputs(FORMS[form])) == CLEAN


@pytest.mark.parametrize("frame", [BY_SYMBOL, BY_FIELD, PARIS_IN_UTC, FORMS["midnights of two zones"]], ids=range(4))
def test_frames_in_those_forms_give_the_same_returns(frame):
    returns = api.realized(frame).returns
    assert list(returns.index.date) == list(DATES.date)
    np.testing.assert_allclose(returns[1:], np.log(CLOSES).diff()[1:])


def test_a_given_zone_dates_the_midnights_of_a_market_that_never_shuts(inputs):
    table = CLOSES.set_axis(pd.date_range("2023-03-01", periods=30, tz="Asia/Seoul", name="Date").tz_convert("UTC"))
    assert min(closes(inputs(table, timezone="Asia/Seoul"))) == "2023-03-01"
    assert min(closes(unsure := inputs(table))) == "2023-02-28"
    assert "give --timezone" in unsure.account()[-1]


def test_closes_that_are_stamped_as_moments_stay_ticks(inputs):
    for stamps in (DATES.tz_localize("UTC"), DATES.tz_localize("UTC") + pd.Timedelta("21h")):
        assert not inputs(pd.DataFrame({"timestamp": stamps, "symbol": "AAA", "price": PATH})).tabular
    assert not inputs("time,symbol,price\n2023-01-03T05:00Z,AAA,1\n").tabular
    assert not inputs(FORMS["midnights of two zones"], bar_shift="16h").tabular


def test_a_row_without_a_date_among_the_others_is_an_error(inputs):
    with pytest.raises(InputError, match="line 3: 'n/a' is neither"):
        closes(inputs(CLOSES.to_csv().replace("2023-03-02", "n/a")))


@pytest.mark.parametrize("header", ["Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen", "Gün,Aç,Yük,Düş,Kap,Hacim"])
def test_bars_in_another_language_are_one_asset(inputs, header):
    table = bars("AAA").to_csv().replace("Date,Open,High,Low,Close,Volume", header)
    with pytest.raises(InputError, match=r"--symbol|--field price"):
        inputs(table).symbols()
    known = "Zamkniecie" in header
    given = inputs(table, symbol="IDX", fields={} if known else {"price": "Kap"})
    assert (given.symbols(), closes(given, ["IDX"])["2023-03-01"]) == (("IDX",), [PATH[0]])


def test_the_points_of_a_curve_are_not_taken_for_bars(inputs):
    curve = pd.DataFrame({f"M{month}": CLOSES.AAA + month for month in range(5)})
    assert len(inputs(curve).symbols()) == 5


def test_a_symbol_that_is_given_names_a_lone_column_or_asks_for_the_price(inputs):
    table = bars("AAA")[["Close", "Volume"]].set_axis(["Kurs", "Umsatz"], axis="columns")
    assert inputs(table[["Kurs"]], symbol="IDX").symbols() == ("IDX",)
    with pytest.raises(InputError, match="--field price"):
        inputs(table, symbol="IDX").symbols()


@pytest.mark.parametrize(
    ("step", "a_year"), [("B", 252), ("D", 365), ("W-FRI", 52), ("ME", 12), ("BMS", 12), ("QE", 4), ("YE", 1)]
)
def test_a_year_has_as_many_rows_as_their_dates_show(step, a_year):
    ends = pd.date_range("2000-01-01 23:59:59", periods=40, freq=step).as_unit("ns").asi8
    assert frequency_of(ends).a_year == a_year


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%Y-%m", "%Y%m", "%b %Y", "%m/%Y"])
def test_a_monthly_table_is_called_so(inputs, spelling):
    given = inputs(CLOSES.set_axis(pd.date_range("2020-01", periods=30, freq="ME", name="Date").strftime(spelling)))
    assert "here a month" in starter_config(given)
    assert list(closes(given))[:2] == ["2020-01-31", "2020-02-29"]


def test_a_monthly_replay_is_annualised_by_twelve(tmp_path):
    monthly = CLOSES.set_axis(pd.date_range("2020-01", periods=30, freq="ME"))
    book = {"symbols": ["AAA", "BBB"], "models": ["ewma"], "portfolios": {"p": {"exposures": {"AAA": 1}}}}
    strategies = api.compare(api.replay({"books": {"b": book}}, monthly, out=tmp_path)).strategies
    # Two independent symbols of 1% a month, held about equally. The sample's own error is some 15%.
    assert strategies.volatility[0] == pytest.approx(0.01 * (12 / 2) ** 0.5, rel=0.45)


def test_a_table_whose_frequency_changes_gets_a_warning(inputs, caplog):
    dates = pd.date_range("2020-01", periods=15, freq="ME").append(DATES[:15]).rename("Date")
    closes(inputs(CLOSES.set_axis(dates)))
    assert "keep the part that has one frequency" in caplog.text


def test_simple_returns_are_declared_and_a_large_undeclared_one_gets_a_warning(inputs, caplog):
    table = "Date,A\n2023-01-03,0.01\n2023-01-04,-0.4\n2023-01-05,0.02\n"
    for simple, loss in [(True, 0.4), (False, 1 - np.exp(-0.4)), (None, 1 - np.exp(-0.4))]:
        rows = list(inputs(table, "returns", simple_returns=simple).rows(["A"]))
        assert -np.expm1(rows[1].returns[0]) == pytest.approx(loss)
        assert ("--simple-returns" in caplog.text) == (simple is None)
    with pytest.raises(InputError, match="marks a missing value"):
        closes(inputs(table.replace("-0.4", "-99.99"), "returns", simple_returns=True, units="percent"), ["A"])


def test_a_workbook_of_fractions_shown_as_per_cent_is_questioned(inputs):
    with pytest.raises(InputError, match="--units fraction"):
        closes(inputs(xlsx({"A": [["Date", "A %"], ["2023-01-03", 0.015]]}), "returns"), ["A %"])


def test_a_sheet_is_asked_for_and_numbers_in_it_heed_no_decimal_mark(inputs):
    book = xlsx({"Old": SHEET[:3], "Prices": SHEET})
    with pytest.raises(InputError, match="Old, Prices; pick one with --sheet"):
        closes(inputs(book))
    with pytest.raises(InputError, match="no sheet Price;"):
        closes(inputs(book, sheet="Price"))
    assert closes(inputs(book, sheet="prices", decimal="comma")) == CLEAN


def test_a_workbook_of_old_excel_gives_the_same_closes_unless_it_is_cut_short(inputs):
    book = xls(SHEET)
    assert closes(inputs(book)) == CLEAN
    with pytest.raises(InputError, match="is damaged"):
        closes(inputs(book[:1000]))


def test_numbered_columns_are_known_by_their_names(inputs):
    table = pd.DataFrame({"4. close": CLOSES.AAA * 2, "5. adjusted close": CLOSES.AAA, "6. volume": 1000})
    assert list(closes(inputs(table, symbol="A"), ["A"]).values()) == [[price] for price in PATH]


def test_ticks_in_a_workbook_keep_their_milliseconds(inputs):
    times = TIMES + pd.Timedelta("651ms")
    rows = [[time.date(), time.time(), 7203, price] for time, price in zip(times, PATH, strict=True)]
    read = ticks(inputs(xlsx({"A": [["date", "time", "symbol", "price"], *rows]}), timezone="UTC"))
    assert (read.time.tolist(), read.names, read.price.tolist()) == ([t.value for t in times], ("7203",), list(PATH))


def test_two_series_under_one_symbol_are_told_apart(inputs):
    shares = bars("AAA").assign(Symbol="AAA", Series="EQ", Last=CLOSES.AAA + 0.2)
    table = pd.concat([shares, shares.assign(Series="N2", Close=30.1)]).sort_index(kind="stable")
    with pytest.raises(InputError, match="--where Series=EQ"):
        closes(inputs(table), ["AAA"])
    assert list(closes(inputs(table, where={"Series": "EQ"}), ["AAA"]).values()) == [[price] for price in PATH]
    with pytest.raises(InputError, match="no row has Series=eq; Series holds EQ, N2"):
        closes(inputs(table, where={"Series": "eq"}), ["AAA"])


@pytest.mark.parametrize(
    ("column", "kept", "others"),
    [("action", "T", "A"), ("Type", "TRADE", "BID"), ("status", "filled", "cancelled"), ("board", "main", "bond")],
)
def test_rows_that_are_no_trades_of_the_symbol_are_asked_about(inputs, column, kept, others):
    table = pd.concat([tick_table(price=PATH, **{column: kept}), tick_table(price=PATH / 2, **{column: others})])
    with pytest.raises(InputError, match=f"--where {column}={kept}"):
        ticks(inputs(table))
    assert ticks(inputs(table, where={column: kept})).price.tolist() == list(PATH)


@pytest.mark.parametrize(("trade", "order"), [("EXECUTION", "NEW_ORDER"), ("E", "A"), (4, 1)])
def test_orders_under_unknown_codes_are_told_by_their_scatter(inputs, trade, order):
    random, traded = np.random.default_rng(3), np.arange(300) % 5 == 0
    path = 80 * np.exp(random.normal(0, 1e-4, 300).cumsum())
    times = pd.date_range(TIMES[0], periods=300, freq="5s")
    table = pd.DataFrame({"time": times, "symbol": "A", "price": path, "msg_type": np.where(traded, trade, order)})
    assert len(ticks(inputs(table))) == 300
    table.loc[~traded, "price"] *= 1 + random.normal(0, 0.002, 240)
    with pytest.raises(InputError, match=f"--where msg_type={trade}"):
        ticks(inputs(table))
    np.testing.assert_allclose(ticks(inputs(table, where={"msg_type": str(trade)})).price, path[traded])


@pytest.mark.parametrize("values", [("buy", "sell"), ("bid", "ask"), ("limit", "market"), ("trade", "block")])
def test_kinds_of_trades_are_all_trades(inputs, values):
    assert len(ticks(inputs(tick_table(price=PATH, type=values * 15)))) == 30


QUOTES = {"bid": PATH - 0.5, "ask": PATH + 0.5}


@pytest.mark.parametrize(
    ("columns", "fields"),
    [
        ({"ltp": PATH, "close": 99}, {}),
        ({"last": 0, "close": PATH}, {}),
        ({**QUOTES, "close": 99}, {}),
        ({**QUOTES, "last": 0, "close": np.nan}, {}),
        ({**QUOTES, "last": PATH + 0.5}, {"bid": "bid", "ask": "ask"}),
        ({"Kurs": PATH, "close": 99, "price": 5}, {"price": "Kurs"}),
    ],
    ids=range(6),
)
def test_the_price_is_the_one_that_is_live_or_was_named(inputs, columns, fields):
    read = ticks(inputs(tick_table(**columns), fields=fields))
    np.testing.assert_allclose(read.price if read.bid is None else (read.bid + read.ask) / 2, PATH)


def test_a_close_that_stands_still_beside_an_unknown_column_is_questioned(inputs):
    with pytest.raises(InputError, match="--field price=Kurs"):
        ticks(inputs(tick_table(Kurs=PATH, close=99)))


def test_a_daily_close_that_repeats_the_last_price_of_the_day_before_is_not_the_price(inputs):
    table = pd.DataFrame({"last": CLOSES.AAA, "close": CLOSES.AAA.shift()})
    assert list(closes(inputs(table, symbol="A"), ["A"]).values()) == [[price] for price in PATH]


@pytest.mark.parametrize("absent", [np.nan, 0])
def test_a_single_quote_of_one_side_carries_the_other(inputs, absent):
    table = tick_table(**QUOTES)
    table.loc[10, "bid"] = absent
    read = ticks(inputs(table))
    assert (len(read), read.bid[10]) == (30, pytest.approx(PATH[9] - 0.5))


@pytest.mark.parametrize(
    "wrap", [lambda trades: trades, lambda trades: [trades[:10], trades[10:]]], ids=["one", "list"]
)
def test_fields_are_found_in_nested_json(inputs, wrap):
    trades = [
        {"s": "X", "t": 1_400_000_000, "p": str(p), "T": t.value // 10**6} for t, p in zip(TIMES, PATH, strict=True)
    ]
    lines = [{"kind": "trade", "data": data} for data in wrap(trades)] + [{"kind": "ping"}]
    fields = {"symbol": "data.s", "price": "data.p", "timestamp": "data.T"}
    batches = list(inputs("\n".join(map(json.dumps, lines)), fields=fields, where={"kind": "trade"}).batches())
    read = Ticks.concatenate([batch.ticks for batch in batches])
    assert (read.price.tolist(), read.time[0], batches[0].rejections) == (list(PATH), TIMES[0].value, ())


def test_a_named_time_is_not_passed_over_for_another(inputs):
    with pytest.raises(InputError, match="'soon' under when"):
        ticks(inputs(tick_table(price=PATH, when="soon"), fields={"timestamp": "when"}))


def test_ticks_and_events_that_spell_a_symbol_another_way_count_for_it(inputs, tmp_path, caplog):
    (events := tmp_path / "events").write_text("date,symbol,ratio\n2024-03-04,brk b,2\n")
    given = Inputs(inputs(tick_table(price=PATH).assign(symbol=["BRK-B", "bf.b", "BF.B"] * 10)).files, events=[events])
    given.expect(["BRK.B", "BF.B"])
    assert (ticks(given).names, next(given.batches()).events[0].symbol) == (("BRK.B", "bf.b", "BF.B"), "BRK.B")
    assert "'bf.b' may mean 'BF.B'" in caplog.text


@pytest.mark.parametrize(
    ("options", "flag"),
    [
        ({"fields": {"price": "Adj"}}, "--field price=Adj"),
        ({"where": {"serie": "EQ"}}, "--where serie=EQ"),
        ({"symbol": "X"}, "--symbol"),
        ({"timezone": "Asia/Tokyo"}, "--timezone"),
        ({"day_first": False}, "--month-first"),
        ({"units": "percent"}, "--units"),
        ({"simple_returns": True}, "--simple-returns"),
        ({"sheet": "A"}, "--sheet"),
        ({"bar_shift": "1h"}, "--bar-shift"),
        ({"columns": ["a", "b"]}, "--columns"),
        ({"name_pattern": "x_{symbol}"}, "--name-pattern"),
    ],
)
def test_an_option_that_had_no_effect_gets_a_warning(inputs, caplog, options, flag):
    given = inputs(CLOSES, price_scale=1, **options)
    assert closes(given) == CLEAN
    given.warn_of_unused_options()
    (warning,) = caplog.messages
    assert warning.startswith(f"{flag} (or ")


def test_a_table_beyond_the_limits_is_refused_before_its_cells_are_read(inputs, monkeypatch):
    monkeypatch.setattr(layout, "MAX_DATES", 29)
    monkeypatch.setattr(layout, "MAX_ROWS", 59)
    for table in (CLOSES.to_csv() + "2023-05-01,bad,bad\n", saved(CLOSES.to_parquet), long_table(None, None)):
        with pytest.raises(InputError, match=r"has over [25]9 rows"):
            closes(inputs(table))
    assert len(closes(inputs(CLOSES[:29]))) == 29


def test_a_named_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[FORMS["xlsx"]], daemon=True).start()
    assert closes(Inputs([pipe])) == CLEAN


def test_a_replay_of_standard_input_tells_how_it_was_read_apart_from_its_output(tmp_path):
    table = long_table(None, None).to_csv() + "Total,1,1,1,1,1,\n"
    started = tailwatch("init", "-", "--where", "Ticker=AAA", input=table)
    assert "#   columns: Date; Close (price); Ticker (symbol); not read: Open, High, Low, Volume" in started.stdout
    (config := tmp_path / "tailwatch.toml").write_text(
        started.stdout.replace("horizons", 'models = ["ewma", "gjr"]\nhorizons')
    )
    replayed = tailwatch("replay", config, "-", "--out", tmp_path, "--sheet", "A", input=table)
    assert replayed.stdout == f"{tmp_path / 'report.html'}\n"
    assert "Read standard input: text parted by commas; daily" in replayed.stderr
    assert "30 used, from 2023-03-01 to 2023-04-11; left out: 31 not picked by `where`" in replayed.stderr
    assert "--sheet (or `sheet` under [input]) had no effect" in replayed.stderr
    assert len(read_lines(tmp_path / "realized.jsonl")) == 30
