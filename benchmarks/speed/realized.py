"""From a file of trades to observations, and CholCov."""

import gzip
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow.csv

from benchmarks.speed.timing import Row, in_turns, seconds
from connectors.times import MINUTE
from filters.realized.estimation import Estimation
from filters.realized.paths import Paths
from monitor.measurement.settings import MeasurementSettings
from monitor.offline.inputs import Inputs
from tests.filters.realized import twins
from tests.support import SHARED

TRADES = SHARED / "data" / "trades_us4_2013-10.csv.gz"


def observations(path: Path, kind: str) -> Row:
    settings = MeasurementSettings(
        symbols=("SPY", "AIG", "BAC", "IBM"), calendar="XNYS", interval="30m", estimator="subsampled"
    )

    def measure() -> None:
        assert len(list(Inputs([path]).intervals(settings))) == 65

    work = f"2.8 million trades from {kind} to cleaned, `subsampled` observations"
    ours, theirs = in_turns(measure, lambda: pyarrow.csv.read_csv(path))
    return Row(work, "`pyarrow.csv.read_csv` alone", ours, theirs, 1 / 3)


def wide_cholcov() -> Row:
    series, _ = twins.noisy_ticks(np.random.default_rng(1), [20_000] * 30, 1e-4)
    paths, answers = Paths.of(series), []

    def cholcov() -> np.ndarray:
        return Estimation("cholcov", None, 5 * MINUTE, 0, twins.TRADING_DAY).finish(paths).covariance

    twins.cholcov(series[:3])
    baseline = seconds(lambda: answers.append(twins.cholcov(series)), repeats=1, warm_up=False)
    # The twin starts a window at every price, and the accumulator at every eighth of a window.
    assert np.linalg.norm(cholcov() - answers[0]) < 0.01 * np.linalg.norm(answers[0])
    return Row("CholCov, 30 assets x 20,000 ticks", "a NumPy twin", seconds(cholcov), baseline, 20)


def rows() -> Iterator[Row]:
    if TRADES.exists():
        yield observations(TRADES, "gzipped CSV")
        with tempfile.TemporaryDirectory() as directory:
            plain = Path(directory, TRADES.stem)
            plain.write_bytes(gzip.decompress(TRADES.read_bytes()))
            yield observations(plain, "plain CSV")
    else:
        print(f"{TRADES.name} is not in the market data directory; its row is left out", file=sys.stderr)
    yield wide_cholcov()
