"""The tables of docs/evidence/accuracy.md. Replaying all the markets takes about a quarter of an hour.

    python -m benchmarks.scorecard [--reuse] [MARKET ...]

Baselines are kept in the system's temporary directory, and so are the last replays, which `--reuse` tabulates again.
"""

import argparse
import hashlib
import os
import sys
import tempfile
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

from benchmarks.scorecard import baselines, tables
from benchmarks.scorecard.markets import MARKETS
from benchmarks.scorecard.replays import LEVELS, column, published

CACHE = Path(tempfile.gettempdir(), "tailwatch-scorecard")


def baseline_path(pnl, every):
    key = hashlib.sha256(pnl.round(9).tobytes() + Path(baselines.__file__).read_bytes()).hexdigest()
    return CACHE / f"{key[:24]}-{every}.npy"


def with_baselines(frame, every):
    pnl = frame.pnl.to_numpy()
    if not (path := baseline_path(pnl, every)).exists():
        np.save(path, [baselines.ewma(pnl), baselines.filtered_history(pnl, every), baselines.gjr(pnl, every)])
    names = [column(method, *level) for method in tables.BASELINES for level in LEVELS]
    return frame.join(pd.DataFrame(np.load(path).swapaxes(0, 1).reshape(len(pnl), -1), frame.index, names))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("markets", nargs="*", metavar="MARKET", help=", ".join(MARKETS))
    parser.add_argument("--reuse", action="store_true")
    arguments, records = parser.parse_args(), {}
    CACHE.mkdir(exist_ok=True)
    for name in arguments.markets or MARKETS:
        print(name, file=sys.stderr)
        if not ((path := CACHE / f"{name}.parquet").exists() and arguments.reuse):
            published(MARKETS[name]).to_parquet(path)
        frame, every = pd.read_parquet(path), 500 if MARKETS[name].keys else 125
        records |= {(name, kind): with_baselines(frame.loc[kind], every) for kind in frame.index.unique(0)}
    cells = tables.cells(records)
    for table in tables.losses, tables.summary, tables.misses, tables.rates:
        print(tables.markdown(table(cells)), end="\n\n")
    for table in tables.ten_days, tables.seasons:
        print(tables.markdown(table(records)), end="\n\n")


if __name__ == "__main__":
    main()
