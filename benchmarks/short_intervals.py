"""Do the matrices of short intervals add up to the truth?

    python -m benchmarks.short_intervals

On real ticks the truth is the sum of the daily matrices, by the default estimator for a day. Each row gives the
largest relative difference of a variance and the largest difference of a correlation. On simulated ticks, twenty days
of the markets of `benchmarks.estimators`, it gives the mean bias of the variances and of the covariances.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.estimators import LIQUID, THIN
from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME
from filters.matrices import correlation, outer
from monitor.measurement.measurer import Measurer
from monitor.measurement.settings import MeasurementSettings
from monitor.offline.inputs import Inputs
from tests.filters.realized.twins import TRADING_DAY, noisy_ticks
from tests.monitor.measurement.feeds import SIMULATED_HOURS, from_series
from tests.support import SHARED

FILES = {
    "trades_us4_2013-10.csv.gz": "XNYS",
    "quotes_fx_gold_2014-05.csv.gz": "FX",
    "quotes_us3_2013-10.csv.gz": "XNYS",
    "trades_etf3_2014-09-17.csv.gz": "XNYS",
}
MARKETS = {"Liquid": (LIQUID, 1e-4, 0.0), "Noisy": (LIQUID, 5e-4, 0.0), "Lasting noise": (LIQUID, 3e-4, 0.9)}
MARKETS |= {"Thin": (THIN, 5e-4, 0.0)}
BOOKS = {
    "`1m`": {"interval": "1m"},
    "`5m`": {"interval": "5m"},
    '`1m`, `sampling = "5s"`': {"interval": "1m", "estimator": "rolling", "sampling": "5s"},
    "`1m`, `subsampled`": {"interval": "1m", "estimator": "subsampled"},
}
DAYS = 20


def total(ticks: Ticks, calendar: str, **keys: str) -> np.ndarray:
    measurer = Measurer(MeasurementSettings(symbols=ticks.names, calendar=calendar, **keys))
    measurer.add(ticks)
    intervals = measurer.advance(END_OF_TIME)
    return sum(outer(one.returns) if one.realized is None else one.realized for one in intervals)


def real(name: str, calendar: str) -> Iterator[str]:
    ticks = Ticks.concatenate([batch.ticks for batch in Inputs([SHARED / "data" / name]).batches()])
    daily = total(ticks, calendar, interval="1d")
    for keys in BOOKS.values():
        summed = total(ticks, calendar, **keys)
        variances, correlations = summed.diagonal() / daily.diagonal() - 1, correlation(summed) - correlation(daily)
        yield f"{max(variances, key=abs):+.1%} / {max(correlations.ravel(), key=abs):+.3f}"


def simulated(counts: np.ndarray, noise: float, lasting: float) -> Iterator[str]:
    random, own = np.random.default_rng(5), np.eye(len(counts), dtype=bool)
    ratios = np.empty((len(BOOKS), DAYS, len(counts), len(counts)))
    for day in range(DAYS):
        series, truth = noisy_ticks(random, counts, noise, TRADING_DAY, lasting=lasting)
        ticks = from_series(series)
        ratios[:, day] = [total(ticks, SIMULATED_HOURS, **keys) / truth - 1 for keys in BOOKS.values()]
    return (f"{ratio[:, own].mean():+.1%} / {ratio[:, ~own].mean():+.1%}" for ratio in ratios)


if __name__ == "__main__":
    print("| Ticks | " + " | ".join(BOOKS) + " |\n|---|" + "--:|" * len(BOOKS))
    for name, calendar in FILES.items():
        if (SHARED / "data" / name).exists():
            print(f"| `{name}` | {' | '.join(real(name, calendar))} |")
    for name, market in MARKETS.items():
        print(f"| {name} | {' | '.join(simulated(*market))} |")
