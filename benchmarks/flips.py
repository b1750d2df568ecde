"""After a flip: the VaR of a portfolio that has traded, over that of one that always held its new positions.

    python -m benchmarks.flips

The default models on five European indices, at 1 and 10 days and at 95% and 99%, for the year from the close after.
"""

import dataclasses
from collections import defaultdict

import pandas as pd

from connectors.schema.events import Positions
from monitor.config import parse_config
from monitor.engine.book import open_book
from monitor.offline.inputs import Inputs
from tests.support import SHARED

DATES = ("2003-06-02", "2008-09-02", "2013-03-01")
YEAR = 250


def main():
    inputs = Inputs([SHARED / "data" / "daily_europe5_1998-2015.csv"])
    symbols = inputs.symbols()
    long, short = dict.fromkeys(symbols, 1e6), dict.fromkeys(symbols, -1e6)
    pair = {**dict.fromkeys(symbols, 0.0), symbols[0]: 1e6, symbols[1]: -1e6}
    moves = {"short to long": (short, long), "long to short": (long, short), "long to a pair": (long, pair)}
    flips = {f"{kind}, {date}": (date, *positions) for kind, positions in moves.items() for date in DATES}

    def run(start, trades):
        # A portfolio's name sets its place in the cycle of refits, so both runs have the same names.
        portfolios = {name: {"exposures": flip[start]} for name, flip in flips.items()}
        keys = {"symbols": symbols, "horizons": [1, 10], "confidence": [0.95, 0.99], "portfolios": portfolios}
        book, figures = open_book(parse_config({"books": {"eu": keys}}), "eu"), defaultdict(list)
        for row in inputs.rows(symbols):
            day = str(pd.Timestamp(row.slot.end).date())
            due = [name for name, flip in flips.items() if trades and flip[0] == day]
            events = tuple(Positions(timestamp=row.slot.end, portfolio=name, exposures=flips[name][2]) for name in due)
            for message in book.close(dataclasses.replace(row, events=events)).risk:
                if day >= flips[message.portfolio][0] and len(figures[message.portfolio]) < YEAR:
                    figures[message.portfolio].append({(x.model, x.horizon, x.confidence): x.var for x in message.risk})
        return pd.concat({name: pd.DataFrame(rows) for name, rows in figures.items()})

    errors = (run(1, trades=True) / run(2, trades=False) - 1).abs()
    errors.columns = pd.MultiIndex.from_tuples(errors.columns)
    worst = errors.T.groupby(level=[0, 1]).max().T
    for title, rows in (
        ("At the close after", worst.groupby(level=0).first()),
        ("Worst in the year", worst.groupby(level=0).max()),
    ):
        print(f"{title}, in per cent, by model and horizon\n{(100 * rows).round(1).to_string()}\n")


if __name__ == "__main__":
    main()
