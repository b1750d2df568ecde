"""Books of instruments, run on a tick a day for each symbol."""

import numpy as np

from connectors.codecs.state import decode_state, encode_state
from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME, InputBatch
from connectors.times import DAY, HOUR, iso
from monitor.config import parse_config
from monitor.engine.book import open_book
from monitor.engine.resume import resume_book
from tests.monitor.markets import START, encoded, simulated_returns

DAYS = 120


def paths(count=DAYS, **levels):
    """Prices that start at these levels and move by about 1% a day."""
    moves = simulated_returns(count, symbols=len(levels))[:, 0]
    return dict(zip(levels, (np.array(list(levels.values())) * np.exp(moves.cumsum(axis=0))).T, strict=True))


def noon(day):
    return START + day * DAY + 12 * HOUR


def end(day):
    return START + (day + 1) * DAY


def expiry(day):
    return iso(end(day))


def ticks_of(prices, spread=None):
    """NaN is no tick. `spread` has the symbols that are quoted, each with its ask less its bid by day."""
    table = np.array(list(prices.values())).T
    day, symbol = np.nonzero(~np.isnan(table))
    half = (
        np.array([np.broadcast_to((spread or {}).get(name, np.nan), len(table)) for name in prices]).T[day, symbol] / 2
    )
    price = table[day, symbol]
    sides = {"bid": price - half, "ask": price + half} if spread else {}
    return Ticks(
        tuple(prices),
        START + day * DAY + 23 * HOUR,
        symbol.astype(np.int32),
        np.where(np.isnan(half), price, np.nan),
        **sides,
    )


def config(**keys):
    return parse_config({"books": {"main": {"models": ["ewma"], "confidence": [0.99], **keys}}})


def closes(prices, events=(), spread=None, restart_at=None, **keys):
    book, batch, found = (
        open_book(config(**keys), "main"),
        InputBatch(ticks_of(prices, spread), END_OF_TIME, events),
        [],
    )
    if restart_at:
        first, batch = batch.split(end(restart_at))
        found += book.process(InputBatch(first.ticks, END_OF_TIME, first.events))
        book = resume_book(config(**keys), "main", decode_state(encode_state(book.save())))
    found += book.process(batch)
    encoded(found)
    return found


def pnl(found, row=0):
    return np.array([close.risk[row].pnl for close in found])
