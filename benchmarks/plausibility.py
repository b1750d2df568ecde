"""How often the plausibility gate doubts clean real prices, and what it makes of real crashes.

Run `python -m benchmarks.plausibility`. It needs the market data that the tests use.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from connectors.times import iso
from monitor.close import Close
from monitor.config import parse_config
from monitor.engine.book import open_book
from monitor.interval import Interval
from monitor.measurement.measurer import Measurer
from monitor.measurement.settings import MeasurementSettings
from monitor.offline.history import file_closes
from monitor.offline.inputs import Inputs
from tests.support import data_file

FILES = [
    ("daily_europe5_1998-2015.csv", "24/7", "1d"),
    ("daily_world4_1990-2015.csv", "24/7", "1d"),
    ("daily_us_stocks_2000-2024.csv", "24/7", "1d"),
    ("daily_dow30_returns_1987-2009.csv", "24/7", "1d"),
    ("desk/daily_sp500_408_2006-2022.parquet", "24/7", "1d"),
    ("desk/daily_fx_ecb_1999-2026.csv", "24/7", "1d"),
    ("desk/daily_fx_h10_1990-2017.csv", "24/7", "1d"),
    ("daily_vix.csv", "24/7", "1d"),
    ("bars_1h_us5_1998-2021.parquet", "XNYS", "1d"),
    ("bars_1h_us5_1998-2021.parquet", "XNYS", "1h"),
    ("bars_1h_indices6_2013-2023.parquet", "24/5", "1d"),
    ("bars_5min_etf7_2020-2023.parquet", "XNYS", "30m"),
    ("desk/bars_1h_crypto8_2019-2021.parquet", "24/7", "1d"),
    ("desk/bars_1h_crypto8_2019-2021.parquet", "24/7", "1h"),
    ("trades_us4_2013-10.csv.gz", "XNYS", "1m"),
    ("quotes_us3_2013-10.csv.gz", "XNYS", "1m"),
    ("quotes_fx_gold_2014-05.csv.gz", "FX", "1m"),
]
CRASHES = [
    ("daily_us_stocks_2000-2024.csv", "24/7", ["AIG"], "2008-09-15"),
    ("bars_1h_us5_1998-2021.parquet", "XNYS", ["AIG"], "2008-09-15"),
    ("desk/daily_fx_ecb_1999-2026.csv", "24/7", ["EURCHF"], "2015-01-15"),
    ("desk/daily_fx_h10_1990-2017.csv", "24/7", ["USDCHF"], "2015-01-15"),
    ("desk/bars_1h_crypto8_2019-2021.parquet", "24/7", None, "2020-03-12"),
]


def judged(inputs: Inputs, settings: MeasurementSettings) -> Iterator[Interval]:
    if not inputs.tabular:
        yield from inputs.intervals(settings)
        return
    measurer = Measurer(settings)
    for row in inputs.rows(settings.symbols):
        yield (row := measurer.judged(row))
        measurer.adopt(row)


def report(name: str, calendar: str, length: str) -> None:
    path = data_file(name)
    inputs = Inputs(returns=path) if "returns" in name else Inputs([path])
    symbols = inputs.symbols()
    closes, doubted, first, refused = np.zeros(len(symbols), int), Counter[str](), [], 0
    for interval in judged(inputs, MeasurementSettings(symbols=symbols, calendar=calendar, interval=length)):
        closes += interval.ticks > 0
        refused += sum("rejected" in reason for reason in interval.suspect.values())
        for symbol, verdict in interval.verdicts.items():
            doubted[symbol] += bool(verdict.distorts_pnl or verdict.feared or symbol in interval.suspect)
            if verdict.distorts_pnl:
                first.append(f"{symbol} {iso(interval.slot.end)[:16]} {interval.suspect.get(symbol, 'held back')}")
    rates = 1000 * np.array([doubted[symbol] for symbol in symbols]) / np.maximum(closes, 1)
    print(
        f"{name} {length}: {doubted.total()} of {closes.sum():,} closes doubted; at most {rates.max():.2f} in a "
        f"thousand for a symbol, and {(rates >= 1).sum()} of {len(symbols)} at one or more; "
        f"{sum(bool(one.unexplained) for one in interval.verdicts.values())} moves still await an event; "
        f"{refused} closes are in doubt for rejected quotes",
        *first,
        sep="\n    ",
        flush=True,
    )


def crash(name: str, calendar: str, symbols: Sequence[str] | None, day: str) -> None:
    """Of equal long positions worth 1 in all, under `ewma`."""
    inputs = Inputs([data_file(name)])
    symbols = symbols or inputs.symbols()
    portfolios = {"held": {"exposures": dict.fromkeys(symbols, 1 / len(symbols))}}
    keys = {"symbols": symbols, "calendar": calendar, "models": ["ewma"], "portfolios": portfolios}
    results = file_closes([open_book(parse_config({"books": {"main": keys}}), "main")], inputs)
    for before, close in pairwise(one for one in results if isinstance(one, Close)):
        if iso(close.interval.slot.end - 1).startswith(day):
            (earlier,), (risk,) = before.risk, close.risk
            assert earlier.headline
            assert risk.headline
            print(
                f"{name} {day}: P&L {risk.pnl:.1%}, VaR from {earlier.headline.var:.1%} to {risk.headline.var:.1%}, "
                f"{risk.status}, {len(close.interval.verdicts)} moves doubted",
                flush=True,
            )
            return


if __name__ == "__main__":
    for case in CRASHES:
        crash(*case)
    for row in FILES:
        report(*row)
