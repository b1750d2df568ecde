"""Each realized estimator's bias and error on simulated ticks with noise and uneven trading.

Five symbols with correlation 0.5 trade at random times. A cell gives the bias of the variances, the bias of the
covariances, and the root mean squared error of the matrix, each in per cent of the truth.
"""

import numpy as np

from connectors.times import MINUTE
from filters.realized.choices import ESTIMATORS
from filters.realized.estimation import Estimation
from filters.realized.paths import Paths
from monitor.measurement.settings import MeasurementSettings
from tests.filters.realized.twins import TRADING_DAY, noisy_ticks

RUNS = 100
ALONE = [name for name in ESTIMATORS if name != "rolling"]
"""Those that measure each interval alone. `benchmarks.short_intervals` has the other."""
LIQUID, THIN = np.array([40_000, 20_000, 10_000, 5000, 5000]), np.array([5000, 2000, 1000, 300, 100])
MARKETS = {
    "Liquid, 1d": (LIQUID, 1e-4, 0.0, "1d", TRADING_DAY),
    "Noisy, 1d": (LIQUID, 5e-4, 0.0, "1d", TRADING_DAY),
    "Lasting noise, 1d": (LIQUID, 3e-4, 0.9, "1d", TRADING_DAY),
    "Thin, 1d": (THIN, 5e-4, 0.0, "1d", TRADING_DAY),
    "Liquid, 30m": (LIQUID, 1e-4, 0.0, "30m", 30 * MINUTE),
    "Liquid, 5m": (LIQUID, 1e-4, 0.0, "5m", 5 * MINUTE),
    "Liquid, 1m": (LIQUID, 1e-4, 0.0, "1m", MINUTE),
}
"""Ticks a day, the deviation of the noise and its autocorrelation, the interval and its trading time."""


def study(counts: np.ndarray, noise: float, lasting: float, interval: str, length: int) -> list[str]:
    random, step = np.random.default_rng(5), MeasurementSettings(symbols=(), interval=interval).calendar_step
    errors = np.empty((len(ALONE), RUNS, len(counts), len(counts)))
    fallbacks = np.zeros(len(errors))
    for run in range(RUNS):
        series, truth = noisy_ticks(random, counts * length // TRADING_DAY, noise, length, lasting=lasting)
        paths = Paths.of(series)
        for row, name in enumerate(ALONE):
            measurement = Estimation(name, None, step, 0, length).finish(paths)
            errors[row, run] = (measurement.covariance - truth) / truth[0, 0]
            fallbacks[row] += name != measurement.estimator
    shape, own = truth / truth[0, 0], np.eye(len(counts), dtype=bool)
    return [
        "falls back"
        if fallen > RUNS / 2
        else f"{100 * error[:, own].mean():+.0f} / {100 * error[:, ~own].mean() / shape[0, 1]:+.0f} / "
        f"{100 * np.sqrt((error**2).mean() / (shape**2).mean()):.0f}"
        for error, fallen in zip(errors, fallbacks, strict=True)
    ]


if __name__ == "__main__":
    print("| Estimator | " + " | ".join(MARKETS) + " |\n|---|" + "--:|" * len(MARKETS))
    columns = [study(*market) for market in MARKETS.values()]
    for name, *cells in zip(ALONE, *columns, strict=True):
        print(f"| `{name}` | " + " | ".join(cells) + " |")
