import datetime

import pytest

from connectors.errors import InputError
from connectors.files.event_file import read_events
from connectors.files.positions import PositionsFile
from connectors.files.small_table import read_table
from connectors.input_settings import InputSettings
from connectors.schema.events import BadFill, Fill, Positions, Split
from connectors.times import iso
from monitor.config import load_config, parse_config
from tests.connectors.files.workbooks import ods, xlsx

SYMBOLS = ("SPY", "BRK.B", "7203")
HELD = {"SPY": 1200.5, "BRK.B": -3000, "7203": 40}
ROWS = [["Symbol", "Quantity"], ["SPY", 1200.5], ["BRK.B", -3000], [7203, 40]]


@pytest.fixture
def save(tmp_path):
    def write(content):
        (path := tmp_path / "kept").write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def positions(path, **options):
    return PositionsFile(path, SYMBOLS, InputSettings(**options)).read("desk")


KEPT = {
    "plain": "symbol,quantity\nSPY,1200.5\nBRK.B,-3000\n7203,40\n",
    "decimal comma": "Ticker;Stück\nSPY;1.200,5\nBRK.B;-3.000\n7203;40\n".encode("utf-16"),
    "as accountants write": 'Ticker,Shares\nSPY,"1,200.50"\nBRK.B,"(3,000)"\n7203,40\nTotal,"(1,759.50)"\n',
    "title and notes": "Desk positions\nAs of,2024-03-04\n\nQty,RIC\n1200.5,SPY\n-3000,BRK.B\n40,7203\nSource: OMS\n",
    "a sum with no label": "symbol\tquantity\nSPY\t1200.5\nBRK.B\t-3000\n7203\t40\n\t-1759.5\n",
    "lots": "symbol,quantity\nSPY,1000\nBRK.B,-3000\nSPY,200.5\n7203,40\n",
    "portfolios": "Portfolio,symbol,quantity\nDesk,SPY,1200.5\nb,XYZ,5\nDesk,BRK.B,-3000\nDesk,7203,40\nb,SPY,1\n",
    "accounts": "account,symbol,quantity\ndesk,SPY,1200.5\ndesk,BRK.B,-3000\ndesk,7203,40\nb,SPY,1\n",
    "sides": "symbol,L/S,quantity\nSPY,L,1200.5\nBRK.B,Short,3000\n7203,long,40\n",
    "sides under any name": "symbol,type,quantity\nSPY,Long,1200.5\nBRK.B,Short,3000\n7203,Long,40\n",
    "other spellings": "symbol,quantity\nspy,1200.5\nBRK-B,3000-\n7203,40\nGONE,0\nCash,5000\n",
    "beside market values": "Symbol,Market Value,Position\nSPY,6e5,1200.5\nBRK.B,-1e6,-3000\n7203,900,40\n",
    "xlsx": xlsx({"Sheet1": [["Positions"], [], *([None, None, *row] for row in ROWS), [None, None, "Total", 1]]}),
    "the portfolio's sheet": xlsx({"Other": [ROWS[0], ["SPY", 1]], "Desk": ROWS}),
    "the only sheet of positions": xlsx({"Prices": [["date", "SPY"], ["2020-01-10", 1]], "Held": ROWS}),
    "numbers and text in one column": xlsx({"A": [*ROWS[:2], ["BRK.B", "-3.000,00"], ROWS[3]]}),
    "ods": ods(ROWS),
}


@pytest.mark.parametrize("way", KEPT)
def test_positions_kept_another_way_are_the_same(save, way):
    assert positions(save(KEPT[way])) == ("quantities", HELD)


@pytest.mark.parametrize(
    "content",
    ["symbol,exposure\nSPY,2500000\n", "symbol,Exposure ($m)\nSPY,2.5\n", 'symbol,position\nSPY,"$2,500,000"\n'],
)
def test_money_is_told_from_units_and_scaled_as_its_column_says(save, content):
    assert positions(save(content)) == ("exposures", {"SPY": 2.5e6})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("symbol,quantity\nSPY,1,000\n", "line 2: the row has 3 cells"),
        ("symbol;quantity\nSPY;1.500\n", "--decimal"),
        ('symbol,quantity\nSPY,1.5\n7203,"2,5"\n', "both decimal points and decimal commas"),
        ("symbol,quantity\nSPY,\n", "line 2: quantity is empty"),
        ("symbol,quantity\nSPY,#N/A\n", "line 2: quantity is empty"),
        ("symbol,exposure\nSPY,25%\n", "'25%' under exposure is not a number"),
        ("symbol,Exposure (%)\nSPY,25\n", "neither units nor money"),
        ("In thousands\nsymbol,exposure\nSPY,25\n", "speaks of a scale"),
        ("symbol,amount\nSPY,25\n", "either `quantity`"),
        ("symbol,quantity,exposure\nSPY,25,1\n", "either `quantity`"),
        ("symbol,Quantity (old),Quantity (new)\nSPY,25,1\n", "could each be the quantity"),
        ("symbol,quantity\nQQQ,25\n", "line 2: QQQ is not among"),
        ("symbol,quantity\nSPY,25\n7203,1\n,7\n", "line 4: the row has no symbol"),
        ("date,symbol,quantity\n2024-03-04,SPY,25\n2024-03-05,SPY,25\n", "listed for 2 dates"),
        ("symbol,quantity\nSPY,25\nsymbol,quantity\nSPY,25\n", "the header comes again"),
        ("symbol,quantity\ndesk,\nSPY,25\nother,\nSPY,5\n", "heads a part"),
        ("portfolio,symbol,quantity\ndesk,SPY,25\n,7203,1\n", "line 3: the row has no portfolio"),
        ("portfolio,symbol,quantity\nb,SPY,25\n", "no position of portfolio desk; it has b"),
        ("symbol,ccy,exposure\nSPY,USD,25\n7203,JPY,1\n", "JPY, USD"),
        ("symbol,side,quantity\nSPY,long,-25\n", "is long"),
        ("SPY,25\n", "needs a header"),
        (xlsx({"A": ROWS, "B": ROWS}), "kept#NAME"),
        (xlsx({"A": [ROWS[0], ["SPY", "=1+1"]]}), "line 2: Quantity is empty"),
    ],
    ids=range(23),
)
def test_positions_that_could_be_misread_are_refused_with_the_cause(save, content, cause):
    with pytest.raises(InputError, match=cause):
        positions(save(content))


def test_a_configuration_names_a_sheet_after_the_file(save, tmp_path):
    save(xlsx({"desk": [ROWS[0], ["SPY", 1]], "Monday": ROWS}))
    (config := tmp_path / "tailwatch.toml").write_text(
        '[books.b]\nsymbols = ["SPY", "BRK.B", "7203"]\n[books.b.portfolios.desk]\npositions_file = "kept#Monday"\n'
    )
    assert load_config(config).books["b"].portfolios["desk"].quantities == HELD


@pytest.mark.parametrize(
    "content",
    [
        "Contracts\nTicker;Multiplier;Last trade;Kind\nCLK20;1.000,5;21.04.2020;future\nDAX;;;\n",
        "symbol,multiplier,expiry,Kind\nCLK20,1000.5,43942,future\nDAX,,,\n",
        xlsx(
            {
                "A": [
                    ["Contracts"],
                    ["symbol", "multiplier", "expiry", "Kind"],
                    ["CLK20", 1000.5, datetime.date(2020, 4, 21), "future"],
                    ["DAX"],
                ]
            }
        ),
    ],
    ids=range(3),
)
def test_any_small_table_gives_rows_with_their_numbers_and_dates(save, content):
    table = read_table(
        save(content), InputSettings(), {"symbol": ["ticker"], "multiplier": [], "expiry": ["last trade"]}
    )
    first, second = table.rows
    assert (first.cells["Kind"], second.line - first.line, second.cells) == ("future", 1, {"symbol": "DAX"})
    assert (table.number(first, "multiplier"), table.date(first, "expiry")) == (1000.5, datetime.date(2020, 4, 21))
    assert (table.number(second, "multiplier"), table.date(second, "expiry")) == (None, None)


NOON = 1710504000 * 10**9
FILLS = [
    Fill(timestamp=NOON, portfolio="desk", id="7", symbol="SPY", quantity=-1200, price=512.25, fee=1.5),
    Fill(timestamp=NOON, portfolio="desk", id="7", cancel=True),
]


@pytest.mark.parametrize(
    "content",
    [
        "type,timestamp,portfolio,id,symbol,quantity,price,fee,cancel\n"
        "fill,2024-03-15T12:00Z,desk,7,SPY,-1200,512.25,1.5,\nfill,2024-03-15T12:00Z,desk,7,,,,,true\n",
        "Blotter\nTrade Date;Time;Portfolio;Exec ID;Ticker;B/S;Qty;Fill Price;Commission;Cancelled\n"
        "15.03.2024;13:00:00;desk;7;SPY;Sell;1.200;512,25;-1,50;no\n15.03.2024;13:00:00;desk;7;;;;;;yes\nTotal;;;;;;5\n",
        xlsx(
            {
                "Prices": [["date", "SPY"], ["2024-03-15", 1]],
                "Blotter": [
                    ["Time (UTC)", "portfolio", "id", "symbol", "side", "quantity", "price", "fee", "cancel"],
                    [datetime.datetime(2024, 3, 15, 12), "desk", 7, "SPY", "S", 1200, 512.25, 1.5, False],
                    [datetime.datetime(2024, 3, 15, 12), "desk", 7, None, None, None, None, None, True],
                ],
            }
        ),
    ],
    ids=range(3),
)
def test_fills_kept_another_way_are_the_same(save, content):
    assert read_events(save(content), InputSettings(timezone="Europe/Berlin")) == FILLS


def test_a_fill_with_a_bad_cell_marks_its_portfolio_and_an_order_that_was_not_filled_is_refused(save):
    table = "timestamp,portfolio,id,symbol,quantity,price,status\n2024-03-15T12:00Z,desk,7,SPY,%s,512,%s\n"
    (bad,) = read_events(save(table % ("#REF!", "filled")), InputSettings())
    assert (type(bad), bad.portfolio, iso(bad.timestamp)) == (BadFill, "desk", "2024-03-15T12:00:00Z")
    with pytest.raises(InputError, match="line 2: its status is Rejected"):
        read_events(save(table % (5, "Rejected")), InputSettings())


def test_rows_of_positions_at_one_time_restate_the_portfolio_together(save):
    table = "time,portfolio,symbol,quantity,replace\n2024-03-15T12:00Z,desk,SPY,5,yes\n2024-03-15T12:00Z,desk,A,0,\n"
    assert read_events(save(table), InputSettings()) == [
        Positions(timestamp=NOON, portfolio="desk", quantities={"SPY": 5, "A": 0}, replace=True)
    ]


def test_a_ratio_with_three_decimals_is_not_taken_for_thousands(save):
    events = read_events(save("date;symbol;ratio\n2024-03-15;A;1.125\n"), InputSettings())
    assert events == [Split(timestamp=NOON - 12 * 3600 * 10**9, symbol="A", ratio=1.125)]


@pytest.mark.parametrize("column", ["portfolio", "desk"])
def test_rows_that_no_portfolio_of_any_book_reads_are_refused_unless_they_are_ignored(save, column):
    path = save(f"{column},symbol,quantity\nValue,SPY,1\nClosed,SPY,0\nValeu,SPY,2\n")

    def book(name):
        return {"symbols": ["SPY"], "portfolios": {name: {"positions_file": str(path)}}}

    for ignored in ([], ["Macro"]):
        with pytest.raises(InputError, match=r"line 4: no portfolio reads the rows of Valeu \(is it Value\?\)"):
            parse_config({"books": {"a": book("Value")}, "ignored_portfolios": ignored})
    for keys in (
        {"ignored_portfolios": ["Valeu"]},
        {"ignored_portfolios": ["*"]},
        {"books": {"a": book("Value"), "b": book("Valeu")}},
    ):
        assert parse_config({"books": {"a": book("Value")}} | keys).books["a"].portfolios["Value"].quantities == {
            "SPY": 1
        }


def test_limits_under_a_misspelt_portfolio_suggest_the_right_one():
    portfolios = {"Value": {"quantities": {}}, "value": {"limits": {"var": 1}}}
    with pytest.raises(InputError, match=r"did you mean Value\?"):
        parse_config({"books": {"a": {"symbols": ["SPY"], "portfolios": portfolios}}})
