from types import SimpleNamespace

import numpy as np
import pytest

from connectors.errors import InputError
from connectors.schema.events import Fill
from connectors.schema.ticks import Ticks
from connectors.streams import InputBatch
from connectors.times import SECOND
from monitor.config import parse_config
from monitor.offline import feed as feeding
from monitor.offline.feed import Routes, naming_strays, paced
from tests.broker.site import book


def routes(**topics):
    return Routes(parse_config({"books": {name: book(("A", name), tick_topics=own) for name, own in topics.items()}}))


def test_each_book_finds_a_symbol_in_exactly_one_of_its_topics():
    found = routes(both=["x", "y"], second=["y"], shared=[])
    assert found.of("A") == {"y", "tailwatch.ticks"}
    assert found.of("both") == {"x", "tailwatch.ticks"}
    assert found.of("unknown") == {"tailwatch.ticks"}


def test_topics_that_would_double_a_symbol_are_refused():
    with pytest.raises(InputError, match="A cannot be sent"):
        routes(both=["x", "y"], first=["x"], second=["y"])


def test_paced_ticks_come_when_due_and_the_watermark_never_passes_one_unsent(monkeypatch):
    clock = SimpleNamespace(now=0)
    clock.monotonic_ns = lambda: clock.now
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + round(seconds * SECOND))
    monkeypatch.setattr(feeding, "time", clock)
    times = np.array([100, 100, 110, 170]) * SECOND
    ticks = Ticks(("A",), times, np.zeros(4, np.int32), np.ones(4))

    sent, event = [], SimpleNamespace(timestamp=110 * SECOND)
    for batch in paced([InputBatch(ticks, int(times[-1]), events=[event])], speed=10):
        sent += [(clock.now / SECOND, time) for time in batch.ticks.time]
        assert batch.watermark <= times[min(len(sent), 3)]
        assert bool(batch.events) == (clock.now == SECOND)
    assert sent == list(zip([0, 0, 1, 7], times, strict=True))


def test_fills_for_unknown_portfolios_or_symbols_are_named_and_still_sent(caplog):
    config = parse_config({"books": {"main": {"symbols": ["JPM"], "portfolios": {"Value": {"quantities": {}}}}}})
    fills = [
        Fill(timestamp=1, id=f"F{number}", portfolio=portfolio, symbol=symbol, quantity=1, price=1)
        for number, (portfolio, symbol) in enumerate([("Value", "JPM"), ("value", "JPM"), ("Value", "JMP")])
    ]
    (batch,) = naming_strays(config, [InputBatch(Ticks.empty(), None, fills)])
    assert len(batch.events) == 3
    assert [(line.split()[1], line.partition(": ")[2]) for line in caplog.messages] == [
        ("F1", "there is no portfolio value (is it Value?)"),
        ("F2", "JMP is not among the book's symbols (is it JPM?)"),
    ]
