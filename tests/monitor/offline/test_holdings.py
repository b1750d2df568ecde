"""`tailwatch init` with positions beside the prices."""

import io
import tomllib

import openpyxl
import pytest
from typer.testing import CliRunner

from connectors.errors import InputError
from monitor.cli import application
from monitor.config import parse_config
from tests.connectors.files.workbooks import xlsx

PRICES = "date,SPY,BRK.B,SAP,BP,EURUSD,USDGBP\n" + "".join(
    f"2024-03-0{day},{500 + day},{400 + day},{170 + day},{470 + day},1.0{day},0.7{day}\n" for day in range(4, 9)
)
TRADES = "time,symbol,price,qty\n" + "".join(f"2024-03-04T15:0{minute}:00Z,SPY,500,10\n" for minute in range(5))


@pytest.fixture
def init(tmp_path, monkeypatch):
    """Gives the book of the configuration that is printed, as a replay would load it."""
    monkeypatch.chdir(tmp_path)

    def run(words, **files):
        for name, content in ({"prices": PRICES} | files).items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        printed = CliRunner().invoke(application(), ["init", *words.split()], catch_exceptions=False).stdout
        return parse_config(tomllib.loads(printed), tmp_path).books["main"]

    return run


def held(book):
    return {name: (one.parent, one.positions) for name, one in book.portfolios.items()}


@pytest.mark.parametrize(
    "words", ["prices desk", "desk prices", "prices --positions desk", "desk prices --positions desk"]
)
@pytest.mark.parametrize("date", [("", ""), ("As of,", "2024-03-08,")])
def test_positions_are_told_from_prices_and_only_what_is_held_is_modelled(init, words, date):
    book = init(words, desk="{0}Ticker,Qty,Price\n{1}brk-b,-30,408\n{1}SPY,12,508\n".format(*date))
    assert book.symbols == ("SPY", "BRK.B")
    assert held(book) == {"desk": (None, {"BRK.B": -30, "SPY": 12})}


@pytest.mark.parametrize("end", ["\n", ",\n"])
def test_a_download_from_yahoo_serves_as_the_prices(init, end):
    rows = ["Price,Close,Close,Open,Open", "Ticker,SAP,SPY,SAP,SPY", "Date,,,,"]
    rows += [f"2024-03-0{day},17{day},50{day},170,500" for day in range(4, 9)]
    assert init("prices desk", prices=end.join(rows) + end, desk="symbol,qty\nSPY,3\n").symbols == ("SPY",)


def test_trades_that_have_quantities_stay_prices(init):
    late = "time,symbol,price,qty\n2024-03-04T16:00:00Z,SAP,170,10\n"
    assert held(init("trades late", trades=TRADES, late=late)) == {"equal": (None, {"SAP": 1e5, "SPY": 1e5})}
    assert held(init("trades desk", desk="symbol,qty\nSPY,3\n")) == {"desk": (None, {"SPY": 3})}


def test_each_name_in_a_workbook_is_a_portfolio_under_one_parent(init):
    rows = [["Fund", "Desk", "Ticker", "Market value"], ["F", "L/S", "SPY", 5], ["F", "Total", "SAP", 7]]
    book = init("prices book", book=xlsx({"Notes": [["Made by the back office"]], "Today": rows}))
    assert held(book) == {"all": (None, {}), "L-S": ("all", {"SPY": 5}), "Total": ("all", {"SAP": 7})}


def test_a_desk_named_as_its_fund_does_not_count_the_funds_rows_twice(init):
    book = init("prices desk", desk="fund,desk,symbol,qty\nAlpha,Alpha,SPY,1\nAlpha,Beta,SAP,2\n")
    assert held(book) == {"Alpha": (None, {"SPY": 1, "SAP": 2})}


def test_each_sheet_that_is_named_is_a_portfolio(init):
    sheets = {"US": [["symbol", "qty"], ["SPY", 1]], "EU": [["symbol", "qty"], ["SAP", 2]]}
    book = init("prices book#US book#EU", book=xlsx(sheets))
    assert held(book) == {"total": (None, {}), "US": ("total", {"SPY": 1}), "EU": ("total", {"SAP": 2})}
    with pytest.raises(InputError, match="has the sheets US, EU"):
        init("prices book")


def test_currencies_and_multipliers_become_the_terms_of_instruments(init):
    desk = "symbol,qty,ccy,multiplier\nSPY,1,USD,50\nSAP,2,EUR,1\nBP,3,GBp,\n"
    book = init("prices desk --currency usd", desk=desk)
    assert (book.currency, book.fx) == ("USD", ("EURUSD", "USDGBP"))
    assert {symbol: one.terms for symbol, one in book.instruments.items()} == {
        "SPY": {"multiplier": 50},
        "SAP": {"currency": "EUR"},
        "BP": {"currency": "GBP", "multiplier": 0.01},
    }


@pytest.mark.parametrize(
    ("words", "desk", "cause"),
    [
        ("prices desk", "symbol,qty\nSPYY,1\nXOM,2\nGONE,0\n", r"holds SPYY \(is it SPY\?\), XOM, with no prices"),
        ("prices desk", "symbol,qty,currency\nSPY,1,USD\nSAP,2,EUR\n", "give --currency"),
        ("prices desk --currency CHF", "symbol,qty,currency\nSAP,2,EUR\n", "add the rate EURCHF"),
        ("prices desk", "symbol,qty,strike\nSAP,1,\nSPY,1,500\n", "line 3: SPY is an option"),
        ("prices desk", "symbol,qty,multiplier\nSPY,1,50\nSPY,1,5\n", "another currency or multiplier"),
        ("prices desk", "symbol,qty\nSPY,\n", "write 0 for no position"),
        ("prices desk", "symbol,weight\nSPY,0.4\n", "--positions"),
        ("desk", "symbol,qty\nSPY,1\n", "give a file of their past prices too"),
        ("--returns prices desk", "symbol,qty\nSPY,1\n", "quantities, which need prices"),
    ],
)
def test_positions_that_would_be_valued_wrongly_are_refused(init, words, desk, cause):
    with pytest.raises(InputError, match=cause):
        init(words, desk=desk)


@pytest.mark.parametrize(
    ("desk", "cause"),
    [
        ("Ticker,Amount\nSPY,12\n", r"either `quantity` \(units\) or `exposure`"),
        ("Ticker,Qty\nSPY US Equity,12\n", r"is it SPY\?"),
        ("Desk,Ticker,Qty\nValue,SPY,12\n,SAP,3\n", "line 3: the row has no Desk; write the name in every row"),
    ],
)
def test_a_refusal_of_positions_gives_the_remedy(init, desk, cause):
    with pytest.raises(InputError, match=cause):
        init("prices desk", desk=desk)


def merged(*ranges):
    rows = [["Held"], [], ["Desk", "Ticker", "Qty"], ["Value", "SPY", 1], [None, "SAP", 2], ["Macro", "BP", 3]]
    book = openpyxl.load_workbook(io.BytesIO(xlsx({"A": [[], *([None, *row] for row in rows)]})))
    for cells in ranges:
        book.active.merge_cells(cells)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def test_a_name_in_merged_cells_is_each_rows_but_an_amount_is_not(init):
    assert held(init("prices desk", desk=merged("B2:D2", "B5:B6")))["Value"] == ("total", {"SPY": 1, "SAP": 2})
    with pytest.raises(InputError, match="Qty is empty"):
        init("prices desk", desk=merged("B5:B6", "D5:D6"))
