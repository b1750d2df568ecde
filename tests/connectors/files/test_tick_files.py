import bz2
import gc
import gzip
import io
import json
import lzma
import re
import tracemalloc
import unicodedata
import zipfile
from datetime import datetime

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import csv, parquet

from connectors.errors import InputError
from connectors.files import ordering, text, tick_file
from connectors.input_settings import InputSettings
from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME
from connectors.times import iso
from monitor.offline.inputs import Inputs
from tests.support import data_file

ROWS = [
    ("2013-10-07T13:30:00.464Z", "SPY", 1167.41, 100),
    ("2013-10-07T13:30:00.464Z", "SPY", 1167.4, 1400),
    ("2013-10-07T13:31:00Z", "Nestlé", 67.5, 200),
    ("2013-10-08T14:32:10.1Z", "SPY", 1168.125, 300),
    ("2013-10-14T15:32:00Z", "Nestlé", 67.75, 300),
]
HEADER = "timestamp,symbol,price,size"
LINES = [",".join(map(str, row)) for row in ROWS]
CLEAN = "\n".join([HEADER, *LINES, ""])


def load(paths, **options):
    batches = list(Inputs(paths, settings=InputSettings(**options)).batches())
    assert batches[-1].watermark == END_OF_TIME
    return Ticks.concatenate([each.ticks for each in batches]), [one for each in batches for one in each.rejections]


def rows(ticks):
    return list(zip(map(iso, ticks.time), np.array(ticks.names)[ticks.symbol], ticks.price, ticks.size, strict=True))


@pytest.fixture
def save(tmp_path):
    def write(content, name="ticks.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return [tmp_path / name]

    return write


@pytest.fixture
def small_pieces(monkeypatch):
    for module, name, size in [
        (text, "FIRST_BYTES", 4096),
        (text, "PIECE_BYTES", 2**15),
        (ordering, "RUN_TICKS", 256),
        (ordering, "DELIVERY_TICKS", 1024),
        (ordering, "_BYTES_IN_MEMORY", 1024),
    ]:
        monkeypatch.setattr(module, name, size)


def restamped(spell, header=HEADER):
    return "\n".join([header, *(",".join([spell(datetime.fromisoformat(at)), *map(str, rest)]) for at, *rest in ROWS)])


def zipped(content, name="ticks.csv"):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


def as_parquet():
    parquet.write_table(csv.read_csv(io.BytesIO(CLEAN.encode())), sink := pa.BufferOutputStream())
    return sink.getvalue().to_pybytes()


SAVED_AGAIN = {
    "as it is": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "accents apart": unicodedata.normalize("NFD", CLEAN),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    **{repr(mark): CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " ", " , ")},
    "decimal comma": CLEAN.replace(",", ";").replace(".", ",").replace("1167,", "1.167,"),
    "thousands": CLEAN.replace("1167.41", '"$1,167.41"').replace("1400", '"1,400"'),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "other names": CLEAN.replace(HEADER, "DT,Ticker,Last Price (USD),<VOL>"),
    "column order": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
    "title and gaps": "Trades, October\nDate,2013-10-15\n\n# note\n" + CLEAN.replace("200\n", "200\n\n,,,\n"),
    "trailing separator": HEADER + "\n" + ",\n".join(LINES) + ",\n",
    "pandas index": "\n".join([f",{HEADER}", *(f"{number},{line}" for number, line in enumerate(LINES))]),
    "newest first": "\n".join([HEADER, *LINES[::-1]]),
    "by symbol": "\n".join([HEADER, *sorted(LINES, key=lambda line: "SPY" in line)]),
    "epoch": restamped(lambda at: f"{at.timestamp() * 1000:.0f}"),
    "day first": restamped(lambda at: f"{at:%d/%m/%Y %H:%M:%S.%f} UTC"),
    "month first": restamped(lambda at: f"{at:%m/%d/%Y %I:%M:%S.%f %p}", "Time (UTC),symbol,price,size"),
    "date apart": restamped(lambda at: f"{at:%Y%m%d,%H:%M:%S.%f}Z", "date,time,symbol,price,size"),
    "spreadsheet": restamped(lambda at: f"{at.timestamp() / 86400 + 25569:.10f}", "Gmt time,symbol,price,size"),
    "JSON Lines": "\n".join(json.dumps(dict(zip(["time", "symbol", "last", "qty"], row, strict=True))) for row in ROWS),
    "Parquet": as_parquet(),
    "zip": zipped(CLEAN),
    **{packer.__name__: packer.compress(CLEAN.encode()) for packer in (gzip, bz2, lzma)},
}


@pytest.mark.parametrize("way", SAVED_AGAIN)
def test_a_file_saved_another_way_gives_the_same_ticks(save, way):
    ticks, rejections = load(save(SAVED_AGAIN[way]))
    assert (rows(ticks), rejections) == (ROWS, [])


BARS = "time,symbol,open,high,low,close\n2020-01-02T10:00Z,A,1,4,1,3\n"
NEW_YEAR = "2020-01-02T11:00:00Z"


@pytest.mark.parametrize(
    ("content", "flag", "answer", "price"),
    [
        ("1577962800,A,3\n", "--columns", {"columns": ("timestamp", "symbol", "price")}, 3),
        ("time,price\n2020-01-02T11:00Z,3\n", "--symbol", {"symbol": "A"}, 3),
        ("time,symbol,price\n2020-01-02 06:00,A,3\n", "--timezone", {"timezone": "America/New_York"}, 3),
        ("time,symbol,price\n02/01/2020 11:00Z,A,3\n", "--day-first", {"day_first": True}, 3),
        ("time,symbol,price\n11:00:00Z,A,3\n", "--date", {"date": "2020-01-02"}, 3),
        ("date,time,symbol,price\n20200102,39600000,A,3\n", "--time-unit", {"time_unit": "ms", "timezone": "UTC"}, 3),
        (BARS, "--bar-shift", {"bar_shift": "1h"}, 3),
        ("time;symbol;price\n2020-01-02T11:00Z;A;1,234\n", "--decimal", {"decimal": "comma"}, 1.234),
        ("time,symbol,Kurs\n2020-01-02T11:00Z,A,3\n", "--field price", {"fields": {"price": "Kurs"}}, 3),
    ],
)
def test_what_cannot_be_known_is_asked_for_by_its_option(save, content, flag, answer, price):
    with pytest.raises(InputError, match=flag):
        load(save(content))
    ticks, _ = load(save(content), **answer)
    assert (iso(ticks.time[0]), ticks.names, ticks.price[0]) == (NEW_YEAR, ("A",), price)


def test_large_whole_prices_are_questioned_only_without_a_header(save):
    assert load(save("timestamp,symbol,price\n1577962800,A,57000\n"))[0].price[0] == 57000
    with pytest.raises(InputError, match="--price-scale"):
        load(save("1577962800,A,570000\n"), columns=("timestamp", "symbol", "price"))


def test_the_shift_of_bars_moves_closes_but_not_ticks(save):
    assert iso(load(save("time,symbol,price\n2020-01-02T10:00Z,A,3\n"), bar_shift="1h")[0].time[0]) == NEW_YEAR
    assert rows(load(save(CLEAN), bar_shift="1h")[0]) == ROWS


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged or cut short"),
        (as_parquet()[:-20], "damaged or cut short"),
        (zipped("", "[Content_Types].xml"), "spreadsheet"),
        (bytes(1000), "neither text nor Parquet"),
        ('[{"timestamp": 1}]', "one object a line"),
        (CLEAN.replace("size", "Price"), "both called"),
        (CLEAN.replace("67.", "67,").replace("68.", "68,"), "decimal comma"),
        ("time,symbol,price\nnoon,A,1\n", "'noon' under time"),
        ("time,symbol,price\n1577962800,A,dear\n", "line 2: a tick needs a finite price"),
    ],
    ids=range(11),
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(save, content, cause):
    with pytest.raises(InputError, match=cause):
        load(save(content))


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("2013-10-07T13:30:30Z,SPY,11", "malformed"),
        ('2013-10-07T13:30:30Z,"SPY,1167,1', "malformed"),
        ("2013-10-32T13:30:30Z,SPY,1167,1", "timestamp"),
        ("2013-10-07T13:30:30Z,,1167,1", "symbol"),
        ("2013-10-07T13:30:30Z,SPY,#REF!,1", "price"),
        ("2023-10-07T13:30:30Z,SPY,1167,1", "out_of_time"),
        ("2003-10-07T13:30:30Z,SPY,1167,1", "out_of_time"),
    ],
)
def test_a_bad_row_is_set_aside_with_its_line(save, line, reason, caplog):
    ticks, (refused,) = load(save("\n".join([HEADER, *LINES[:2], line, *LINES[2:]])))
    assert rows(ticks) == ROWS
    assert (refused.reason, refused.origin[-17:]) == (reason, "ticks.csv, line 4")
    assert "1 of 6 rows are set aside" in caplog.text


@pytest.mark.parametrize("place", [0, 5])
def test_a_tick_ten_years_ahead_at_either_end_of_a_file_is_refused(save, place):
    ticks, (refused,) = load(save("\n".join([HEADER, *LINES[:place], "2023-10-07T13:30:30Z,SPY,1,1", *LINES[place:]])))
    assert (rows(ticks), refused.reason) == (ROWS, "out_of_time")


def test_a_column_for_each_symbol_gives_ticks(save):
    ticks, _ = load(save("time,A,B\n2020-01-02T10:00Z,1,\n2020-01-02T11:00Z,2,3\n"))
    assert (ticks.names, ticks.symbol.tolist(), ticks.price.tolist()) == (("A", "B"), [0, 0, 1], [1, 2, 3])


def test_an_id_that_repeats_is_no_trade_id(save):
    assert load(save("time,id,symbol,price\n1577962800,7,A,1\n1577962801,7,A,2\n"))[0].trade_id is None


def test_one_sided_quotes_carry_the_other_side(save):
    ticks, _ = load(save("time,bid,ask\n1577962800,0,5\n1577962801,3,0\n1577962802,,4\n"), symbol="A")
    assert (ticks.bid.tolist(), ticks.ask.tolist()) == ([3, 3], [5, 4])


@pytest.mark.usefixtures("small_pieces")
def test_a_side_is_carried_from_an_earlier_batch_that_had_only_whole_quotes(save):
    rows = "".join(f"{1577962800 + second},B,1,2\n" for second in range(3000))
    ticks, _ = load(save(f"time,symbol,bid,ask\n1577962799,A,3,5\n{rows}1577969000,A,,4\n"))
    assert (len(ticks), ticks.bid[-1], ticks.ask[-1]) == (3002, 3, 4)


def test_quotes_that_find_no_other_side_are_counted_as_left_out(save):
    rows = "1577962800,A,,5\n1577962801,A,,6\n1577962802,A,3,\n1577962803,B,7,\n1577962804,A,4,5\n"
    inputs = Inputs(save(f"time,symbol,bid,ask\n{rows}"))
    for _ in range(2):
        assert sum(len(batch.ticks) for batch in inputs.batches()) == 2
    assert re.fullmatch(r"  rows: 2 used, .*; left out: 3 one-sided before any .*", inputs.account()[2])


def many_ticks(count):
    """Prices number the ticks. Every stamp occurs twice, in one symbol."""
    return [f"{1577962800 + 60 * (number // 2)},S{number // 2 % 3},{number}.5\n" for number in range(count)]


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("order", ["newest first", "by symbol", "file a symbol", "file a day", "shuffled"])
def test_ticks_come_in_order_of_time_whatever_the_files_order(save, order):
    lines = many_ticks(9000)
    files = {
        "newest first": [lines[::-1]],
        "by symbol": [sorted(lines, key=lambda line: line.split(",")[1])],
        "file a symbol": [[line for line in lines if f"S{symbol}" in line] for symbol in range(3)],
        "file a day": [lines[6000:], lines[:3000], lines[3000:6000]],
        "shuffled": [np.random.default_rng(1).permutation(np.reshape(lines, (-1, 2))).ravel()],
    }[order]
    paths = [save("time,symbol,price\n" + "".join(part), f"{name}.csv")[0] for name, part in enumerate(files)]
    batches = list(Inputs([*paths, paths[0]]).batches())
    assert np.concatenate([each.ticks.price for each in batches]).tolist() == [n + 0.5 for n in range(9000)]
    assert all(each.watermark == each.ticks.time[-1] for each in batches[:-1])


@pytest.mark.usefixtures("small_pieces")
def test_memory_does_not_grow_with_the_file(save, monkeypatch):
    # How much the threads hold at the peak depends on how they are scheduled, so each is as far ahead as it can get.
    def furthest_ahead(items):
        following = next(items, None)
        while (item := following) is not None:
            following = next(items, None)
            yield item

    for module in (text, tick_file, ordering):
        monkeypatch.setattr(module, "ahead", furthest_ahead)

    def peak(count):
        inputs = Inputs(save("time,symbol,price\n" + "".join(many_ticks(count))))
        gc.collect()
        tracemalloc.start()
        assert sum(len(each.ticks) for each in inputs.batches()) == count
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    # The interpreter's own tables grow now and then, in one run. Memory that grows with the file does so in both.
    small, large = (min(peak(count), peak(count)) for count in (6000, 60_000))
    assert large < 1.5 * small


def test_events_are_delivered_no_later_than_the_ticks_that_follow_them(save):
    events = save('[\n{"timestamp": "2014-01-01", "name": "B", "value": 2},\n{"timestamp": "2013-10-07",\n'
                  '"name": "A", "value": 1}]', "events.json")  # fmt: skip
    batches = list(Inputs(save(CLEAN), events=events).batches())
    assert [[event.name for event in each.events] for each in batches] == [["A"], ["B"]]


def test_events_may_be_a_table_and_a_bad_one_is_an_error(save):
    table = "date;symbol;ratio;amount\n2013-10-08;SPY;2:1;\n2013-10-09;SPY;;%s\n"
    batches = Inputs(save(CLEAN), events=save(table % 0.5, "events.csv")).batches()
    assert [event.type for each in batches for event in each.events] == ["split", "dividend"]
    with pytest.raises(InputError, match="line 3: `amount` must be positive"):
        list(Inputs(save(CLEAN), events=save(table % -1, "events.csv")).batches())


def headless(columns, **options):
    return {"columns": columns.split(","), "symbol": "X", **options}


LEAN = {"name_pattern": "lean_{date}_{symbol}_*", "time_unit": "ms", "timezone": "America/New_York", "price_scale": 1e4}
OANDA = {"name_pattern": "lean_oanda_{date}_{symbol}_*", "time_unit": "ms", "timezone": "UTC"}


@pytest.mark.parametrize(
    ("pattern", "options", "count", "first"),
    [
        ("binance_*", headless("-,open,high,low,close,volume,close_time"), 10, "2021-11-27T00:00:59.999Z X 2.854e-05"),
        ("dukascopy_DEU*", {"symbol": "X", "timezone": "UTC", "bar_shift": "1h"}, 499, "2013-05-21T15:00:00Z X 8438.8"),
        ("dukascopy_USA*", {"symbol": "X", "day_first": True}, 499, "2023-09-03T22:00:05.962Z X 4515.664 4516.181"),
        ("es_*", {"symbol": "X", "timezone": "America/Chicago"}, 499, "2013-09-01T22:00:00.083Z X 1640.25"),
        ("fxcm_*", {"symbol": "X", "bar_shift": "1m"}, 499, "2012-02-01T00:01:00Z X 1.57576"),
        (
            "histdata_*",
            headless("timestamp,bid,ask", timezone="-05:00"),
            500,
            "2020-01-01T22:00:00.065Z X 1.1212 1.12172",
        ),
        ("kraken_*", headless("timestamp,price,size"), 486, "2023-01-02T00:48:56Z X 90.07"),
        (
            "lean_2*Trade*",
            headless("time,price,size,-,-,correction", **LEAN),
            1500,
            "2013-10-07T08:00:00.614Z BAC 13.94",
        ),
        ("lean_2*Quote*", headless("time,bid,-,ask", **LEAN), 499, "2013-10-07T08:00:00.241Z IBM 180.01 183.63"),
        (
            "lean_oanda*",
            headless("time,bid,ask", **OANDA),
            1500,
            "2014-05-02T00:00:00.0462042Z XAUUSD 1284.065 1284.405",
        ),
        (
            "lean_spy*",
            headless("time,open,high,low,close,volume", timezone="America/New_York", bar_shift="1h", price_scale=1e4),
            500,
            "1998-01-02T15:00:00Z X 97.03",
        ),
        ("tardis_bitmex*", {}, 10, "2020-03-01T00:00:03.145Z XBTUSD 8531.5"),
        ("tardis_huobi*", {}, 10, "2020-05-01T00:00:01.099Z BTC-USD 8629.2 8629.3"),
        ("truefx_*", {"symbol": "X"}, 499, "2013-01-01T22:00:00.295Z X 86.655 86.728"),
    ],
)
def test_vendors_files_are_read_with_the_documented_options(pattern, options, count, first):
    ticks, rejections = load(sorted(data_file("raw").glob(pattern)), **options)
    prices = [ticks.price] if ticks.bid is None else [ticks.bid, ticks.ask]
    found = " ".join([iso(ticks.time[0]), ticks.names[ticks.symbol[0]], *(f"{each[0]:.10g}" for each in prices)])
    assert (len(ticks), found, rejections) == (count, first, [])
