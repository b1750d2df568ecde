"""The live thread's bookkeeping, driven a step at a time."""

import pytest

from connectors.schema.events import Fill
from connectors.streams import InputBatch
from connectors.times import MINUTE
from monitor.config import parse_config
from monitor.daemon.live import LiveFeed, LiveRunner
from monitor.engine.book import open_book
from monitor.status.live import LiveStatus
from tests.broker.site import START, book, simulated

FILL = Fill(timestamp=START + 9 * MINUTE, portfolio="desk", id="1", symbol="AAA", quantity=10.0, price=100.0)


class Rig:
    def __init__(self):
        keys = book(portfolios={"desk": {"quantities": {}}}, live_every="1ms")
        self.book, self.status = open_book(parse_config({"books": {"us": keys}}), "us"), LiveStatus()
        self.runner = LiveRunner(self.book, self.status, None, True)
        self.feed, self._ticks = LiveFeed(self.book, self.runner, waiting=True), simulated(10)

    def read(self, minute, events=()):
        ticks = self._ticks.take((self._ticks.time - START) // MINUTE == minute)
        list(self.book.process(InputBatch(ticks, int(ticks.time[-1]), events)))
        self.feed.observe(events, 0)

    def shown(self):
        self.runner._step()
        return [(one.message.sequence, round(one.message.net_exposure, -2)) for one in self.status.figures.values()]


@pytest.fixture
def rig(monkeypatch):
    # On a busy machine a start would otherwise take too long to be waited for.
    monkeypatch.setattr("monitor.daemon.live._LONGEST_SILENCE_SECONDS", 3600.0)
    return Rig()


def test_nothing_is_shown_until_the_trades_that_waited_have_been_read(rig):
    rig.read(0, [FILL])
    assert rig.shown() == []
    rig.read(1)
    assert rig.shown() == [(1, 1000)]


@pytest.mark.parametrize("keeps_up", [True, False])
def test_a_fill_of_the_early_reader_is_held_once_through_a_run_of_closes(rig, keeps_up):
    rig.read(0)
    rig.runner.put(lambda: rig.runner.take([FILL], 1))
    for minute in range(1, 7):
        rig.read(minute, [FILL] * (minute == 6))
        if keeps_up or minute >= 5:
            assert rig.shown() == [(minute, 1000)]
