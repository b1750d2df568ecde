from connectors.schema.messages import LimitMessage
from connectors.simulator import SimulatedMarket
from connectors.streams import InputBatch
from connectors.times import DAY, MINUTE, SECOND
from monitor.config import load_config
from monitor.demo.trader import Trader
from monitor.engine.book import open_book
from monitor.offline.live import LiveReplay
from tests.support import ROOT


def test_the_trader_takes_a_limit_through_warning_to_breached_between_two_closes():
    config = load_config(ROOT / "monitor" / "demo" / "demo.toml", {"TAILWATCH_BOOKS__SIMULATED__MODELS": '["ewma"]'})
    book, start, interval, step = open_book(config, "simulated"), 20_000 * DAY, 5 * MINUTE, 15 * SECOND
    market = SimulatedMarket(book.config.symbols, interval, config.seed)
    times = range(start, start + 6 * interval, step)
    batches = (InputBatch(market.ticks(time, time + step), time + step) for time in times)
    trader = Trader(interval, start + 3 * interval, book.config.portfolios["trader"].limits.gross)
    replay = LiveReplay(book, interval)
    results = [result for batch in trader.trading(batches) for result in replay.process(batch)]
    changes = [
        one for one in results if isinstance(one, LimitMessage) and (one.portfolio, one.name) == ("trader", "gross")
    ]
    assert [(one.sequence, one.previous, one.state) for one in changes[:2]] == [
        (3, "ok", "warning"),
        (3, "warning", "breached"),
    ]
    assert changes[-1].state == "ok"
