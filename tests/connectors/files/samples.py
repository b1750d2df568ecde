"""Thirty closes and ticks, in the shapes in which people keep them."""

import io

import numpy as np
import pandas as pd

from connectors.schema.ticks import Ticks
from connectors.times import iso

DATES = pd.bdate_range("2023-03-01", periods=30, name="Date")
STEPS = np.random.default_rng(1).normal(0, 0.01, (30, 2))
CLOSES = pd.DataFrame((100 * np.exp(STEPS.cumsum(axis=0))).round(3), DATES, ["AAA", "BBB"])
TIMES = pd.date_range("2024-03-04T14:30:01Z", periods=30, freq="7s")
PATH = CLOSES.AAA.to_numpy()


def closes(inputs, symbols=("AAA", "BBB")):
    return {iso(row.slot.end)[:10]: row.prices.tolist() for row in inputs.rows(symbols)}


def ticks(inputs):
    return Ticks.concatenate([batch.ticks for batch in inputs.batches()])


def tick_table(**columns):
    return pd.DataFrame({"time": TIMES, "symbol": "AAA", **columns})


CLEAN = {str(date)[:10]: row.tolist() for date, row in CLOSES.iterrows()}


def bars(symbol):
    close = CLOSES[symbol]
    start = close.shift().fillna(close)
    high, low = np.maximum(start, close) + 0.25, np.minimum(start, close) - 0.25
    volume = np.random.default_rng(2).integers(10**6, 10**7, len(close))
    return pd.DataFrame({"Open": start, "High": high, "Low": low, "Close": close, "Volume": volume})


def long_table(*zones, utc=False):
    parts = []
    for symbol, zone in zip(CLOSES, zones, strict=True):
        index = DATES.tz_localize(zone)
        stamps = (index.tz_convert("UTC") if utc else index).map(str)
        parts.append(bars(symbol).assign(Ticker=symbol).set_axis(stamps))
    return pd.concat(parts)


BY_SYMBOL = pd.concat({symbol: bars(symbol) for symbol in CLOSES}, axis="columns", names=["Ticker", "Price"], sort=True)
BY_FIELD = BY_SYMBOL.swaplevel(axis="columns").sort_index(axis="columns")
PARIS_IN_UTC = CLOSES.tz_localize("Europe/Paris").tz_convert("UTC")
SHEET = [["Date", "AAA", "BBB"], *([date.date(), *row] for date, row in CLOSES.iterrows())]


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()
