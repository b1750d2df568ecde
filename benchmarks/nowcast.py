"""A daily book's live 99% VaR against that of its last close, on hourly bars.

    python -m benchmarks.nowcast [MARKET...]

At each hour inside the trading day, both are scored on the P&L of equal exposures to the same hour of the next day.
"""

import sys

import numpy as np
import pandas as pd

from connectors.schema.messages import LiveMessage
from connectors.times import HOUR
from monitor.close import Close
from monitor.config import parse_config
from monitor.engine.book import open_book
from monitor.offline.history import file_closes
from monitor.offline.inputs import Inputs
from tests.support import SHARED

MARKETS = {
    "us": ("bars_1h_us5_1998-2021.parquet", "XNYS", "America/New_York", "2005", "2012"),
    "indices": ("bars_1h_indices6_2013-2023.parquet", "24/5", "UTC", "2016", "2023"),
    "coins": ("desk/bars_1h_crypto8_2019-2021.parquet", "24/7", "UTC", "2020-03", "2021"),
}
TAIL = 0.01


def forecasts(path, calendar, symbols, last):
    """By time: the live VaR, and that of the last close. The hours at which the day closes are left out."""
    book = {"symbols": symbols, "calendar": calendar, "portfolios": {"equal": {"exposures": dict.fromkeys(symbols, 1)}}}
    engine, rows, closed, ends = open_book(parse_config({"books": {"daily": book}}), "daily"), [], None, []
    for result in file_closes([engine], Inputs([path]), HOUR):
        if isinstance(result, Close):
            closed = result.risk[0].headline
            ends.append(result.realized.as_of)
            if ends[-1][: len(last)] > last:
                break
        elif isinstance(result, LiveMessage) and closed:
            rows.append((result.as_of, result.var, closed.var, result.status))
    table = (
        pd.DataFrame(rows, columns=["time", "live", "close", "status"]).set_index("time").drop(ends, errors="ignore")
    )
    return table.set_axis(pd.to_datetime(table.index))


def outcomes(prices, zone):
    """By time, the P&L to the same hour of the next day that has bars."""
    local = prices.index.tz_convert(zone)
    day = pd.factorize(local.date)[0]
    keyed = prices.set_axis(pd.MultiIndex.from_arrays([day, local.time]))
    later = keyed.reindex(pd.MultiIndex.from_arrays([day + 1, local.time]))
    return pd.Series((later.to_numpy() / prices.to_numpy() - 1).sum(axis=1), prices.index)


def tick_loss(pnl, var):
    return float(np.mean((TAIL - (pnl < -var)) * (pnl + var)))


def main(names):
    print(
        "| Market | Hours | Not `ok` | Live breaches | Last close's | Ratio of tick losses |\n|---" + "|--:" * 5 + "|"
    )
    for name in names:
        file, calendar, zone, first, last = MARKETS[name]
        bars = pd.read_parquet(path := SHARED / "data" / file)
        prices = bars.pivot(index="timestamp", columns="symbol", values="price").ffill()
        prices.index = pd.to_datetime(prices.index, utc=True)
        table = forecasts(path, calendar, list(prices.columns), last).assign(pnl=outcomes(prices, zone))
        table = table.loc[first:last].dropna()
        breaches = [f"{(table.pnl < -table[column]).mean():.2%}" for column in ("live", "close")]
        ratio = tick_loss(table.pnl, table.live) / tick_loss(table.pnl, table.close)
        doubted = (table.status != "ok").mean()
        print(
            f"| `{file}`, {first} to {last} | {len(table):,} | {doubted:.1%} | {' | '.join(breaches)} | {ratio:.3f} |"
        )


if __name__ == "__main__":
    main(sys.argv[1:] or MARKETS)
