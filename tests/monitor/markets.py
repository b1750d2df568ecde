"""Closed intervals with a known law, and books to give them to."""

import dataclasses

import numpy as np

from connectors.times import DAY
from monitor.config import parse_config
from monitor.engine.book import open_book
from monitor.interval import Interval, Slot

SYMBOLS = ["A", "B", "C"]
START = 18_000 * DAY


def simulated_returns(count, seed=1, symbols=3, moves=1):
    """(count, moves, symbols): correlated GARCH returns of about 1% a day, each split into `moves` parts."""
    random, variance = np.random.default_rng(seed), 1.0
    shocks = random.standard_normal((count, moves, symbols)) @ np.linalg.cholesky(0.5 + 0.5 * np.eye(symbols)).T
    for day in shocks:
        day *= np.sqrt(variance / moves)
        variance = 0.04 + 0.1 * np.mean(day.sum(axis=0) ** 2) + 0.86 * variance
    return 0.01 * shocks


def days(returns):
    """Daily rows from `simulated_returns`, with realized covariances where a day has several moves."""
    measured, totals = returns.shape[1] > 1, returns.sum(axis=1)
    prices = 100 * np.exp(totals.cumsum(axis=0))
    return [
        Interval(
            Slot(START + day * DAY, START + (day + 1) * DAY),
            totals[day],
            prices[day],
            np.ones(returns.shape[2], np.int64),
            moves.T @ moves if measured else None,
            "sampled" if measured else "outer-product",
            tabular=True,
        )
        for day, moves in enumerate(returns)
    ]


def halted(interval, place):
    """The interval as it would be had one symbol not traded."""
    trading = np.arange(len(interval.returns)) != place
    realized = None if interval.realized is None else interval.realized * np.outer(trading, trading)
    return dataclasses.replace(
        interval, returns=interval.returns * trading, ticks=interval.ticks * trading, realized=realized
    )


def configure(**keys):
    portfolios = {"desk": {"exposures": {"A": 1e6, "B": 5e5, "C": -3e5}}}
    return parse_config({"books": {"main": {"symbols": SYMBOLS, "models": ["ewma"], "portfolios": portfolios, **keys}}})


def new_book(executor=None, **keys):
    return open_book(configure(**keys), "main", executor)


def run(book, intervals):
    """Every message is encoded too, which refuses a number that is not finite."""
    closes = [book.close(interval) for interval in intervals]
    encoded(closes)
    return closes


def encoded(closes):
    return [message.encode() for close in closes for message in close.messages]


def figure(message, model="pool", horizon=1, confidence=0.99):
    (row,) = [row for row in message.risk if (row.model, row.horizon, row.confidence) == (model, horizon, confidence)]
    return row
