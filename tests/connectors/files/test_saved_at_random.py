"""Files that were saved again in seeded, random ways, and damaged."""

import bz2
import gzip

import numpy as np
import pandas as pd
import pytest

from connectors.errors import InputError
from tests.connectors.files.samples import (
    BY_FIELD,
    BY_SYMBOL,
    CLEAN,
    CLOSES,
    TIMES,
    closes,
    long_table,
    saved,
    ticks,
)


def saved_at_random(random, damaged):
    """The closes in a random shape, spelling and packing. Damage is what a reader could take for data."""

    def pick(*choices):
        return choices[random.integers(len(choices))]

    zones = pick(None, "America/New_York", "Europe/Paris", "Asia/Kolkata"), pick("Europe/London", "Asia/Tokyo")
    table = pick(CLOSES, BY_SYMBOL, BY_FIELD, long_table(*zones, utc=zones[0] is not None and pick(True, False)))
    if "Ticker" in table:
        table = table.assign(Ticker=table.Ticker.map(pick(str, str.lower, lambda name: f"{name[:2]}-{name[2]}")))
        table = table[list(random.permutation(table.columns))].rename(columns={"Close": pick("Adj Close", "Schluss")})
    table = table[:: pick(1, -1)]
    separator, decimal = pick((",", "."), (";", ","), ("\t", "."), ("|", "."), ("\t", ","))
    dates = pick("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m%d", "%d-%b-%Y")
    lines = table.to_csv(sep=separator, decimal=decimal, date_format=dates, float_format="%.4f").splitlines()
    if damaged:
        at = int(random.integers(4, len(lines)))
        cells = lines[at].split(separator)
        twos = [cell.replace("1", "2", 1) if place else cell for place, cell in enumerate(cells)]
        harm = pick(
            [lines[at], separator.join(twos)],
            [separator.join(cells[:-1])],
            [separator.join([cells[0], "7", *cells[1:]])],
            [separator.join(["16:00", *cells[1:]]), lines[at]],
            [lines[at], lines[0]],
            [lines[at], separator.join(["Subtotal", *twos[1:]])],
        )
        lines[at : at + 1] = harm
    text = pick("\n", "\r\n").join([*pick([], ["Closing prices", ""]), *lines, *pick([], ["", "Source: a vendor"])])
    content = text.encode(pick("utf-8", "utf-8-sig", "utf-16"))
    return pick(bytes, gzip.compress, lambda data: bz2.compress(data, int(random.integers(1, 10))))(content)


@pytest.mark.parametrize("seed", range(25))
def test_a_table_that_is_only_saved_differently_gives_the_clean_closes(inputs, seed):
    assert closes(inputs(saved_at_random(np.random.default_rng(seed), damaged=False))) == CLEAN


@pytest.mark.parametrize("seed", range(25))
def test_a_damaged_table_gives_the_clean_closes_or_a_refusal(inputs, seed):
    try:
        found = closes(inputs(saved_at_random(np.random.default_rng(seed), damaged=True)))
    except InputError as error:
        found = CLEAN if ", line " in str(error) else str(error)
    assert found == CLEAN


def ticks_saved_at_random(random):
    """Two symbols' trades in a random order, spelling and packing, and the options that those call for."""

    def pick(*choices):
        return choices[random.integers(len(choices))]

    times, zone, options = (TIMES + pd.Timedelta("651ms")).repeat(2), pick("UTC", "America/New_York", "Asia/Tokyo"), {}
    local, style = times.tz_convert(zone), pick("zoned", "epoch", "local", "two columns")
    if style == "zoned":
        stamps = {"timestamp": local.map(pick(str, pd.Timestamp.isoformat))}
    elif style == "epoch":
        stamps = {"ts": times.as_unit(pick("ms", "us", "ns")).asi8}
    else:
        day = pick("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y%m%d", "%d-%b-%Y")
        days, clocks = local.strftime(day), local.strftime(pick("%H:%M:%S.%f", "%I:%M:%S.%f %p"))
        stamps = {"DateTime": days + " " + clocks} if style == "local" else {"Date": days, "Time": clocks}
        options = {"timezone": zone, "day_first": day.startswith("%d")}
    symbol, price = pick("symbol", "Ticker", "RIC"), pick("price", "Last", "LTP", "Trade Price")
    table = pd.DataFrame({**stamps, symbol: list(CLOSES) * 30, price: CLOSES.to_numpy().ravel(), "Qty": 100})
    table = pick(table, table[::-1], table.sort_values(symbol), table.iloc[random.permutation(60)])
    table = table[list(random.permutation(table.columns))]
    if (form := pick("text", "text", "text", "json", "parquet")) == "parquet":
        return saved(table.reset_index(drop=True).to_parquet), options
    separator, decimal = pick((",", "."), (";", ","), ("\t", "."), ("|", "."), ("\t", ","))
    if form == "json":
        text = table.to_json(orient="records", lines=True)
    else:
        text = table.to_csv(sep=separator, decimal=decimal, index=False, float_format="%.4f", quoting=pick(0, 1))
    content = text.replace("\n", pick("\n", "\r\n")).encode(pick("utf-8", "utf-8-sig", "utf-16"))
    return pick(bytes, gzip.compress, bz2.compress)(content), options


@pytest.mark.parametrize("seed", range(40))
def test_ticks_that_are_only_saved_differently_are_the_clean_ticks(inputs, seed):
    content, options = ticks_saved_at_random(np.random.default_rng(seed))
    read = ticks(inputs(content, **options))
    found = zip(read.time.tolist(), [read.names[at] for at in read.symbol], read.price.tolist(), strict=True)
    rows = zip(TIMES + pd.Timedelta("651ms"), CLOSES.to_dict("records"), strict=True)
    assert sorted(found) == [(time.value, *pair) for time, row in rows for pair in row.items()]
