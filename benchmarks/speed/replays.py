"""`tailwatch replay` against release 0.1.0, each with its own default models: wall time, from start to exit.

    python -m benchmarks.speed.replays [first daily hourly wide] [--rows N]

The release is taken from git's history. Both trees are copied and byte-compiled, as an installation would be, and run
on this environment's libraries. A first replay gets an empty cache of kernels; the others follow one of the input's
first rows, which fills it. The two take turns, and the medians of the rounds are compared. `--rows` cuts the inputs
short, to try the script.
"""

import argparse
import compileall
import io
import os
import shutil
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory, mkdtemp

import pandas as pd

from benchmarks.speed.timing import Row
from tests.support import ROOT, SHARED

RELEASE, BASELINE = "6f8c484", "release 0.1.0"
PACKAGES = ("connectors", "filters", "monitor")
DATA = SHARED / "data"
WARM_UP_CLOSES = 450


class Trial:
    """The two trees, and one book at a time to replay with each."""

    def __init__(self, directory: Path) -> None:
        self.ours, self.release = directory / "ours", directory / "release"
        self._directory, self._config, self.out = directory, directory / "book.toml", directory / "out"
        archive = subprocess.run(["git", "archive", RELEASE, *PACKAGES], cwd=ROOT, check=True, stdout=subprocess.PIPE)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(self.release, filter="data")
        for package in PACKAGES:
            shutil.copytree(ROOT / package, self.ours / package, ignore=shutil.ignore_patterns("__pycache__"))
        compileall.compile_dir(directory, quiet=1)

    def configure(self, symbols: Sequence[str], keys: str = 'interval = "1d"') -> None:
        exposures = ", ".join(f'"{symbol}" = 100_000' for symbol in symbols)
        self._config.write_text(
            f"[books.main]\nsymbols = {list(symbols)}\n{keys}\nportfolios.equal.exposures = {{ {exposures} }}\n"
        )

    def seconds(self, tree: Path, table: pd.DataFrame, *options: str, cold: bool = False) -> float:
        if "symbol" in table:
            table.to_parquet(data := self._directory / "input.parquet")
        else:
            table.to_csv(data := self._directory / "input.csv", index=False)
        shutil.rmtree(self.out, ignore_errors=True)
        cache = mkdtemp(dir=self._directory) if cold else str(self._directory / "kernels")
        environment = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-m", "monitor", "replay", self._config, data, "--out", self.out, *options]
        began = time.perf_counter()
        done = subprocess.run(command, cwd=tree, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        return time.perf_counter() - began

    def megabytes(self) -> float:
        return sum(path.stat().st_size for path in self.out.iterdir()) / 1e6

    def warm_up(self, table: pd.DataFrame, rows_a_close: int = 1) -> None:
        for tree in (self.ours, self.release):
            self.seconds(tree, table[: WARM_UP_CLOSES * rows_a_close])

    def row(self, work: str, table: pd.DataFrame, rounds: int, target: float, cold: bool = False) -> Row:
        times = [[self.seconds(tree, table, cold=cold) for tree in (self.ours, self.release)] for _ in range(rounds)]
        return Row(work, BASELINE, *map(median, zip(*times, strict=True)), target)


def europe(trial: Trial) -> pd.DataFrame:
    table = pd.read_csv(DATA / "daily_europe5_1998-2015.csv")
    trial.configure(table.columns[1:])
    return table


def first(trial: Trial, most: int | None) -> Iterator[Row]:
    yield trial.row("A first replay of 300 days, nothing compiled", europe(trial)[:300], 1 if most else 3, 2, cold=True)


def daily(trial: Trial, most: int | None) -> Iterator[Row]:
    trial.warm_up(table := europe(trial)[:most])
    yield trial.row(f"Replay of five indices, {len(table):,} days", table, 1 if most else 3, 2)


def hourly(trial: Trial, most: int | None) -> Iterator[Row]:
    table = pd.read_parquet(DATA / "bars_1h_us5_1998-2021.parquet").sort_values("timestamp", kind="stable")[:most]
    trial.configure(["SPY", "AAPL", "AIG", "BAC", "IBM"], 'calendar = "XNYS"\ninterval = "1h"')
    trial.warm_up(table, rows_a_close=5)
    yield trial.row(f"Replay of {len(table):,} hourly bars of five symbols", table, 1, 3)


def wide(trial: Trial, most: int | None) -> Iterator[Row]:
    table = pd.read_parquet(DATA / "desk" / "daily_sp500_408_2006-2022.parquet").iloc[:, :101]
    table = table[pd.to_datetime(table["date"]).dt.year >= 2015][:most]
    trial.configure(table.columns[1:])
    trial.warm_up(table)
    yield (row := trial.row(f"Replay of 100 stocks, {len(table):,} days", table, 1, 3))
    released = trial.megabytes()
    seconds = trial.seconds(trial.ours, table, "--format", "parquet")
    yield Row("The same as Parquet", BASELINE, seconds, row.baseline_seconds, 3)
    yield Row("Its files, which should be under 100 MB", BASELINE, trial.megabytes(), released, released / 100, "MB")


STUDIES = {"first": first, "daily": daily, "hourly": hourly, "wide": wide}


def rows(studies: Sequence[str] = (), most: int | None = None) -> Iterator[Row]:
    with TemporaryDirectory() as directory:
        trial = Trial(Path(directory))
        for study in studies or STUDIES:
            yield from STUDIES[study](trial, most)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--rows", type=int)
    arguments = parser.parse_args()
    for result in rows(arguments.studies, arguments.rows):
        print(result, flush=True)
