"""What the default book publishes on a market."""

import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.scorecard.markets import Market, portfolios
from connectors.schema.messages import POOL
from monitor.close import Close
from monitor.config import parse_config
from monitor.engine.book import open_book
from monitor.offline.history import file_closes
from monitor.offline.inputs import Inputs

HORIZONS, CONFIDENCES = (1, 10), (0.95, 0.99)
LEVELS = list(product(HORIZONS, CONFIDENCES))


def closes(market: Market) -> Iterator[Close]:
    with tempfile.TemporaryDirectory() as directory:
        paths = {}
        for kind, table in market.tables().items():
            paths[kind] = Path(directory, f"{kind}.csv")
            table.to_csv(paths[kind], index=False)
        inputs = Inputs([paths["prices"]] if "prices" in paths else [], paths.get("returns"), paths.get("realized"))
        symbols = list(inputs.symbols())
        held = {kind: {"exposures": exposures} for kind, exposures in portfolios(symbols).items()}
        keys = {"symbols": symbols, "portfolios": held, "horizons": HORIZONS, "confidence": CONFIDENCES}
        book = open_book(parse_config({"books": {"book": keys | market.keys}}), "book")
        yield from (result for result in file_closes([book], inputs) if isinstance(result, Close))


def published(market: Market) -> pd.DataFrame:
    """By portfolio and close: the interval's `pnl`, and the pool's VaR at each level, as `pool 10 0.99`."""
    rows = {}
    for close in closes(market):
        for message in close.risk:
            var = {(row.horizon, row.confidence): row.var for row in message.risk if row.model == POOL}
            rows[message.portfolio, message.as_of] = message.pnl, *(var.get(level, np.nan) for level in LEVELS)
    index = pd.MultiIndex.from_arrays([[kind for kind, _ in rows], pd.to_datetime([time for _, time in rows])])
    return pd.DataFrame(list(rows.values()), index, ["pnl", *(column(POOL, *level) for level in LEVELS)])


def column(method: str, horizon: int, confidence: float) -> str:
    return f"{method} {horizon} {confidence}"
