"""Sets what a book published against what its producer sent.

A symbol's ticks are sent in order and cleaning is off, so those that a close used are the first of its interval, as
many as its `realized` message counts. The rest are lost. The replay is given the ones used, and nothing else.
"""

import json
import re
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.streams.producer import Market, Sent
from connectors.times import MINUTE
from monitor.engine.book import open_book
from monitor.offline.inputs import Inputs
from tests.broker.site import OUTPUTS, Site

_READING_SECONDS = 1.0
"""A close that is published this soon after a record's delivery may have been made before it."""


def book(symbols: Sequence[str], topic: str, **keys: object) -> dict[str, object]:
    """With a portfolio for each symbol, named for it."""
    portfolios = {symbol: {"exposures": {symbol: 1e6}} for symbol in symbols}
    cheap = {"interval": "1m", "estimator": "sampled", "models": ["ewma"], "clean": False}
    return {"symbols": list(symbols), "tick_topics": [topic], "portfolios": portfolios, **cheap, **keys}


@dataclass
class Audit:
    closes: int = 0
    unequal: list[int] = field(default_factory=list)
    """The sequences that differ from the replay in more than status and reasons, or are missing or doubled."""
    ticks: int = 0
    lost: int = 0
    unflagged: int = 0
    figures: int = 0
    """Risk messages."""
    marked: int = 0
    """Those with a reason that the replay does not give."""
    needless: Counter[str] = field(default_factory=Counter)
    """Of those, by reason, the ones that no lost tick or bad record accounts for."""
    published_at: list[float] = field(default_factory=list)


def audit(site: Site, name: str, market: Market, bad: Sequence[Sent] = (), events: Sequence[Path] = ()) -> Audit:
    """`bad` are the records that the book had to reject or find late. One without a symbol concerns every portfolio."""
    published, written = defaultdict(list), []
    for role in OUTPUTS:
        for record in site.records(role):
            if (message := json.loads(record.value))["book"] == name:
                published[message["sequence"]].append(message)
                written += [record.timestamp / 1000] * (role == "realized")
    realized = [messages[0] for messages in published.values()]
    ends = [int(np.datetime64(message["as_of"][:-1], "ns").astype(np.int64)) for message in realized]
    room = {
        (end, symbol): count
        for end, message in zip(ends, realized, strict=True)
        for symbol, count in zip(message["symbols"], message["ticks"], strict=True)
    }
    used, lost, symbols = [], [], site.config.books[name].symbols
    for sent in market.ticks:
        if sent.symbol in symbols and sent.time <= ends[-1]:
            key = -(-sent.time // MINUTE) * MINUTE, sent.symbol
            room[key] = room.get(key, 0) - 1
            (used if room[key] >= 0 else lost).append(sent)

    result = Audit(closes=len(ends), ticks=len(used) + len(lost), lost=len(lost), published_at=written)
    marks, replayed = {}, _replay(site, name, used, events)
    for sequence in sorted(published.keys() | replayed.keys()):
        ours, theirs = published.get(sequence, []), replayed.get(sequence, [])
        if list(map(_figures, ours)) != list(map(_figures, theirs)):
            result.unequal.append(sequence)
        for message, twin in zip(ours, theirs, strict=False):
            result.figures += "portfolio" in message
            if extra := [reason for reason in message.get("reasons", ()) if reason not in twin.get("reasons", ())]:
                assert message["status"] == "degraded"
                marks[sequence - 1, message["portfolio"]] = extra

    def span(sent: Sent) -> range:
        """From the close of its own interval to the next one published after it was delivered."""
        own, after = bisect_left(ends, sent.time), bisect_right(written, (sent.delivered or 0) + _READING_SECONDS)
        return range(min(own, bisect_right(written, sent.delivered or 0)), max(own, after) + 1)

    result.unflagged = sum(not any((close, sent.symbol) in marks for close in span(sent)) for sent in lost)
    faulty = ((sent, close) for sent in (*lost, *bad) for close in span(sent))
    accounted = {(close, symbol) for sent, close in faulty for symbol in ([sent.symbol] if sent.symbol else symbols)}
    result.marked = len(marks)
    result.needless.update(re.sub(r" of \S+\[.*|[A-Z]\w+", "", marks[key][0]) for key in marks.keys() - accounted)
    return result


def _replay(site: Site, name: str, ticks: Sequence[Sent], events: Sequence[Path]) -> dict[int, list[dict[str, Any]]]:
    file = site.file([(sent.time, sent.symbol, sent.price) for sent in ticks], f"{name}.jsonl")
    engine, batches = open_book(site.config, name), Inputs([file], events=events).batches()
    closes = (close for batch in batches for close in engine.process(batch))
    return {
        close.realized.sequence: [
            json.loads(each.encode()) for each in (close.realized, *close.covariance, *close.risk)
        ]
        for close in closes
    }


def _figures(message: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in message.items() if key not in ("status", "reasons")}
