import numpy as np
import pytest

from connectors.errors import InputError
from connectors.files.series import read_series
from connectors.input_settings import InputSettings
from connectors.times import iso
from monitor.offline.inputs import Inputs
from tests.support import data_file

PRICES = "date,A,B\n2020-01-10,100,1050.5\n2020-01-13,110,\n2020-01-14,99,1040.25\n"
LONG = (
    "date,ticker,close\n2020-01-10,B,1050.5\n2020-01-14,B,1040.25\n2020-01-10,A,100\n2020-01-13,A,110\n2020-01-14,A,99"
)
RETURNS = "date,A,B\n2020-01-13,0.01,-0.02\n2020-01-14,,0.005\n"
REALIZED = "date,B_B,A_B,A_A\n2020-01-13,4e-4,1e-4,2e-4\n"


@pytest.fixture
def inputs(tmp_path):
    def save(name, content):
        (tmp_path / name).write_text(content)
        return tmp_path / name

    def make(*prices, returns=None, realized=None, events=None, **options):
        return Inputs(
            [save(f"{'AB'[number]}.csv", content) for number, content in enumerate(prices)],
            returns and save("returns.csv", returns),
            realized and save("realized.csv", realized),
            [save("events.jsonl", events)] if events else [],
            InputSettings(**options),
        )

    return make


def check_prices(inputs):
    rows = list(inputs.rows(["A", "B"]))
    assert sorted(name.upper() for name in inputs.symbols()) == ["A", "B"]
    assert [iso(row.slot.end)[:10] for row in rows] == ["2020-01-10", "2020-01-13", "2020-01-14"]
    assert [row.ticks.tolist() for row in rows] == [[1, 1], [1, 0], [1, 1]]
    assert rows[1].prices.tolist() == [110, 1050.5]
    np.testing.assert_allclose([row.returns for row in rows], np.log([[1, 1], [1.1, 1], [0.9, 1040.25 / 1050.5]]))


@pytest.mark.parametrize(
    "content",
    [
        PRICES,
        LONG,
        PRICES.lower().replace("110,", "110,#N/A"),
        PRICES.replace("date", ""),
        PRICES.replace("2020-01-", "202001"),
        PRICES + "2020-01-14,99,1040.25\n2020-01-15,,\n\nSource: the exchange\n",
        "Closing prices;;\nDatum;A;B\n14.01.2020;99;1.040,25\n13.01.2020;110;\n10.01.2020;100;1.050,5\n",
        'Date,B,A\n"Jan 10, 2020","1,050.5",100\n"Jan 13, 2020",,110\n"Jan 14, 2020","1,040.25",99\n',
        "date,A,B\n43840,100,1050.5\n43843,110,\n43844,99,1040.25\n",
        PRICES.replace("0,100", "0 00:00:00+09:00,100").replace("3,1", "3 00:00:00+09:00,1"),
        "Price,Close,Close,Open\nTicker,A,B,A\nDate,,,\n" + PRICES.split("\n", 1)[1].replace("\n", ",7\n"),
    ],
    ids=range(11),
)
def test_a_table_saved_another_way_gives_the_same_rows(inputs, content):
    check_prices(inputs(content))


def test_tables_join_by_symbol_and_by_date(inputs):
    first = "Date,Close,Adj Close\n2020-01-10,1,100\n2020-01-13,1,110\n2020-01-14,1,99\n"
    check_prices(inputs(first, "Date,Close\n2020-01-10,1050.5\n2020-01-14,1040.25\n", name_pattern="{symbol}"))
    check_prices(inputs("date,A,B\n2020-01-14,99,1040.25\n", PRICES.removesuffix("2020-01-14,99,1040.25\n")))


def test_symbols_may_be_numbers_or_sound_like_fields(inputs):
    names = ("7203", "T", "DT", "SYM", "PX", "LOW", "OPEN", "BID")
    assert inputs(f"date,{','.join(names)}\n2020-01-10{',1.5' * 8}\n").symbols() == names


def test_splits_and_dividends_are_no_losses(inputs):
    events = '{"date":"2020-01-13","symbol":"B","ratio":2}\n{"timestamp":"2020-01-14T14:30Z","symbol":"A","amount":11}'
    rows = list(inputs(PRICES.replace("1040.25", "525.25"), events=events).rows(["A", "B"]))
    assert [len(row.events) for row in rows] == [0, 1, 1]
    assert rows[2].returns.tolist() == [0, 0]


def test_a_price_below_zero_is_stale_and_says_so(inputs):
    rows = list(inputs(PRICES.replace("110,", "-37.63,1000")).rows(["A", "B"]))
    assert (rows[1].ticks[0], rows[1].returns[0], list(rows[1].suspect)) == (0, 0, ["A"])
    assert rows[2].returns[0] == np.log(0.99)


def test_returns_lead_and_prices_and_matrices_join_them(inputs):
    first, second = inputs(PRICES, returns=RETURNS, realized=REALIZED).rows(["A", "B"])
    assert (first.returns.tolist(), first.prices[0]) == ([0.01, -0.02], 110)
    assert first.realized.tolist() == [[2e-4, 1e-4], [1e-4, 4e-4]]
    assert (second.realized, second.ticks.tolist()) == (None, [0, 1])


def test_matrices_alone_say_that_there_are_no_returns_and_a_bad_one_is_repaired(inputs):
    alone = inputs(realized=REALIZED.replace("1e-4", "3e-4"))
    (row,) = alone.rows(alone.symbols())
    assert list(row.suspect) == ["B", "A"]
    assert row.notes
    assert np.linalg.eigvalsh(row.realized)[0] > -1e-18


def test_per_cent_is_questioned_unless_the_file_or_an_option_says_so(inputs):
    content = "date,A\n2020-01-13,1.5\n2020-01-14,-0.5\n"
    with pytest.raises(InputError, match="--units percent"):
        list(inputs(returns=content).rows(["A"]))
    for table, options, expected in [
        (content, {"units": "percent"}, 0.015),
        (content, {"units": "fraction"}, 1.5),
        (content.replace(".5", ".5%"), {}, 0.015),
        ("obs,return_pct,monday\n1,1.5,0\n2,-0.5,1\n", {}, 0.015),
    ]:
        given = inputs(returns=table, **options)
        assert next(given.rows(given.symbols())).returns.tolist() == [expected]


def month(*values):
    return "date,A\n" + "".join(f"2020-01-{day:02},{values[day % len(values)]}\n" for day in range(1, 31))


@pytest.mark.parametrize(
    ("prices", "others", "cause"),
    [
        ([PRICES.replace("110", "11O")], {}, "line 3: '11O' under A"),
        ([PRICES.replace("01-13", "01-33")], {}, "line 3: '2020-01-33'"),
        ([PRICES.replace("110,", "110")], {}, "line 3: the row has 2 cells"),
        ([PRICES.replace("01-13", "01-10")], {}, "line 3: A has a second, different value for 2020-01-10"),
        ([PRICES.replace("A", "C")], {}, "no values for A; it holds date, C, B"),
        (["date,A\n01/02/2020,1\n01/03/2020,2\n"], {}, "--day-first"),
        (["Date,Open,High,Close\n2020-01-10,1,2,2\n"], {}, "--symbol"),
        ([month(0.01, -0.01)], {}, "give returns as --returns"),
        ([], {"returns": month(100, 101)}, "like a price"),
        ([], {"returns": month(0.01, -0.01, 0.02, -99)}, "marks a missing value"),
        ([], {"realized": month(1.2)}, "per cent squared"),
        ([], {"returns": month(0.01, -0.01), "realized": month(0.01)}, "not volatilities"),
        ([], {"returns": RETURNS, "realized": REALIZED.replace("2020", "2019")}, "no date in common"),
        (["time,symbol,price\n1577962801,A,1\n"], {"returns": RETURNS}, "cannot be read together"),
        ([], {}, "no input"),
    ],
    ids=range(15),
)
def test_a_bad_table_is_refused_with_the_cause(inputs, prices, others, cause):
    with pytest.raises(InputError, match=cause):
        list(inputs(*prices, **others).rows(["A"]))


def test_columns_are_picked_by_a_template(inputs):
    table = "date,A_return,A_rv,A_rk\n2020-01-13,0.01,1e-4,2e-4\n"
    given = inputs(returns=table, realized=table, fields={"returns": "{symbol}_return", "realized": "{symbol}_rk"})
    (row,) = given.rows(given.symbols())
    assert (given.symbols(), row.returns[0], row.realized[0, 0]) == (("A",), 0.01, 2e-4)


def test_a_series_is_known_at_the_end_of_its_date(inputs):
    path = inputs(PRICES).files[0]
    times, values = read_series(path, "b", InputSettings())
    assert (list(map(iso, times)), values.tolist()) == (
        ["2020-01-10T23:59:59Z", "2020-01-14T23:59:59Z"],
        [1050.5, 1040.25],
    )
    with pytest.raises(InputError, match="several series"):
        read_series(path, None, InputSettings())


def test_a_yahoo_file_gives_its_adjusted_closes():
    rows = list(Inputs([data_file("raw/yahoo_daily_MS.csv")], settings=InputSettings(symbol="MS")).rows(["MS"]))
    assert (len(rows), rows[0].prices[0], iso(rows[-1].slot.end)[:10]) == (499, 34.674736, "2001-12-28")
