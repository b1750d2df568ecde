"""How the published covariance of a wide book serves an optimiser: the table of docs/evidence/covariance.md.

python -m benchmarks.wide_books [chosen dow hundred all first-edition]

`chosen` and `dow` are the data on which the defaults were chosen. The others played no part in that.
"""

import os
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from scipy.linalg import solve

from filters.arrays import Matrix, Vector
from filters.covariance.factor_form import factor_form
from tests.monitor.markets import days, new_book
from tests.support import SHARED

FACTORS = 20
MOMENTUM = 250


def stocks(first: str, last: str, columns: slice) -> pd.DataFrame:
    prices = pd.read_parquet(SHARED / "data" / "desk" / "daily_sp500_408_2006-2022.parquet").set_index("date")
    prices.index = pd.to_datetime(prices.index)
    return np.log(prices.loc[first:last].iloc[:, columns]).diff().dropna()


def dow() -> pd.DataFrame:
    table = pd.read_csv(SHARED / "data" / "daily_dow30_returns_1987-2009.csv", index_col=0, parse_dates=True)
    return table.loc["1999":]


def portfolios(covariance: Matrix, signal: Vector) -> Matrix:
    """(3, k): least variance, equal weights, and the long-short of least variance for its bet on `signal`."""
    ones = np.ones(len(signal))
    least, tilted = solve(covariance, np.column_stack([ones, signal]), assume_a="pos").T
    neutral = tilted - least * tilted.sum() / least.sum()
    return np.array([least / least.sum(), ones / len(ones), neutral / (neutral @ signal)])


def study(label: str, table: pd.DataFrame, scored_from: str, **keys: Any) -> Iterator[str]:
    """Each day's portfolios are formed on the matrix of the close before, and earn that day's simple returns."""
    returns, symbols, first = table.to_numpy(), list(table.columns), len(table) - len(table.loc[scored_from:])
    equal = {"equal": {"exposures": dict.fromkeys(symbols, 1.0)}}
    book, started = new_book(symbols=symbols, models=None, portfolios=equal, **keys), time.process_time()
    outcomes, weights = defaultdict(list), []
    for day, interval in enumerate(days(returns[:-1, None]), 1):
        close = book.close(interval)
        if day < first:
            continue
        published = book.forecaster.pools.published["pool"]
        loadings, specific = factor_form(published, FACTORS)
        ranks = returns[max(day - MOMENTUM, 0) : day].sum(axis=0).argsort().argsort() / len(symbols)
        for form, covariance in (
            ("whole", published),
            (f"{FACTORS} factors", loadings @ loadings.T + np.diag(specific)),
        ):
            held = portfolios(covariance, ranks)
            outcomes[form].append([(held @ np.expm1(returns[day])) ** 2, (held @ covariance * held).sum(axis=1)])
        weights.append(close.covariance[0].weights)
    for form, rows in outcomes.items():
        squares, variances = np.moveaxis(rows, 1, 0)
        of_means, of_ratios = np.sqrt(squares.mean(0) / variances.mean(0)), np.sqrt((squares / variances).mean(0))
        ratios = " | ".join(f"{one:.2f}, {other:.2f}" for one, other in zip(of_means, of_ratios, strict=True))
        yield f"| {label} | {form} | {np.sqrt(252 * squares[:, 0].mean()):.2%} | {ratios} |"
    yield f"{time.process_time() - started:.0f} s; mean weights {pd.DataFrame(weights).mean().round(2).to_dict()}"


STUDIES = {
    "chosen": lambda: study("100 other stocks, 2008-2014", stocks("2006", "2014", slice(1, 400, 4)), "2008"),
    "dow": lambda: study("Dow 30, 2002-2009", dow(), "2002"),
    "hundred": lambda: study("100 stocks, 2018-2022", stocks("2015", "2022", slice(0, 400, 4)), "2018"),
    "all": lambda: study("408 stocks, 2018-2022", stocks("2015", "2022", slice(None)), "2018"),
    "first-edition": lambda: study(
        "100 stocks, edition 1", stocks("2015", "2022", slice(0, 400, 4)), "2018", models_edition=1
    ),
}

if __name__ == "__main__":
    print("| Book | Matrix | Least variance: volatility | Its risk over forecast | Equal weights | Long-short |")
    print("|---|---|--:|--:|--:|--:|")
    for name in sys.argv[1:] or STUDIES:
        for line in STUDIES[name]():
            print(line, flush=True)
