"""Files into Kafka, so that the daemon gives what a replay of them gives."""

import difflib
import logging
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain

from connectors.errors import InputError
from connectors.files.event_file import read_events
from connectors.kafka.client.cluster import Cluster
from connectors.kafka.client.failures import required
from connectors.kafka.produce.feeder import Feeder
from connectors.kafka.produce.writing import Writer
from connectors.kafka.progress import BEGIN, END, RELEASE
from connectors.kafka.topics import create_topics, tick_topics
from connectors.schema.events import BadFill, Declaration, Fill, Trade
from connectors.schema.ticks import Ticks
from connectors.streams import InputBatch
from connectors.times import SECOND
from monitor.config import Config
from monitor.offline.inputs import Inputs

log = logging.getLogger(__name__)

_MOST_NAMED = 20
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.02, 1.0


def feed(config: Config, inputs: Inputs, speed: float | None = None, keep_open: bool = False) -> Counter[str]:
    """Send the ticks and events, and the files' bad rows to the rejected topic. Gives the count of each."""
    books = config.books.values()
    inputs.expect((symbol for book in books for symbol in book.input_symbols), (book.instruments for book in books))
    batches = naming_strays(config, _batches(inputs))
    return send(config, paced(batches, speed) if speed else batches, keep_open, ticks=bool(inputs.files))


def send(config: Config, batches: Iterable[InputBatch], keep_open: bool = False, ticks: bool = True) -> Counter[str]:
    """Without `ticks` nothing is said on the tick topics, which a live feed may be writing to."""
    routes, cluster, sent = Routes(config), Cluster(config.kafka), Counter[str]()
    with required(config.kafka):
        create_topics(cluster, routes.topics)
        with cluster.producer() as producer:
            feeder = Feeder(Writer(cluster, producer), routes.topics if ticks else (), routes.of, config.input)
            feeder.state(BEGIN)
            for batch in batches:
                feeder.send(batch)
                sent.update(ticks=len(batch.ticks), events=len(batch.events), rejected=len(batch.rejections))
            feeder.state(RELEASE if keep_open else END)
    return sent


class Routes:
    """The shared tick topic gets every symbol, and a book's own topics those that the book needs.

    Events may have declared more contracts to a book with futures or options, so it also gets every symbol that no book
    measures.
    """

    def __init__(self, config: Config) -> None:
        self._books = [
            (name, tick_topics(config.kafka, book.tick_topics), book.tick_symbols)
            for name, book in config.books.items()
        ]
        self._with_contracts = {name for name, book in config.books.items() if book.factors.quoted}
        self._measured = {symbol for book in config.books.values() for symbol in book.factors.measured}
        self.topics = list(dict.fromkeys(name for _, topics, _ in self._books for name in topics))
        self._shared = set(tick_topics(config.kafka, ())).intersection(self.topics)
        for symbol in {symbol for book in config.books.values() for symbol in book.input_symbols}:
            self.of(symbol)

    def of(self, symbol: str) -> set[str]:
        """Each book that needs the symbol must find it in exactly one of its topics."""
        may_declare = () if symbol in self._measured else self._with_contracts
        readers = [(name, topics) for name, topics, symbols in self._books if symbol in symbols or name in may_declare]
        chosen = set(self._shared)
        for name, topics in sorted(readers, key=lambda reader: len(reader[1])):
            if not chosen.intersection(topics):
                closed = {each for _, other in readers if chosen.intersection(other) for each in other}
                if (choice := next((each for each in topics if each not in closed), None)) is None:
                    raise InputError(f"{symbol} cannot be sent to book {name} without another book reading it twice")
                chosen.add(choice)
        return chosen


def naming_strays(config: Config, batches: Iterable[InputBatch]) -> Iterator[InputBatch]:
    """Warns of trades that the configuration has no place for. They are sent, since the daemon's may differ."""
    declared, strays = set[str](), 0
    for batch in batches:
        declared.update(event.symbol for event in batch.events if isinstance(event, Declaration))
        for trade in (event for event in batch.events if isinstance(event, Trade)):
            if (fault := _stray(config, trade, declared)) and (strays := strays + 1) <= _MOST_NAMED:
                what = (
                    f"fill {trade.id or 'without an id'}"
                    if isinstance(trade, Fill | BadFill)
                    else "a `positions` event"
                )
                log.warning("%s is sent, but expect it to be rejected: %s", what, fault)
        yield batch
    if strays > _MOST_NAMED:
        log.warning("expect %d more trades to be rejected", strays - _MOST_NAMED)


def _stray(config: Config, trade: Trade, declared: set[str]) -> str | None:
    if isinstance(trade, BadFill):
        return trade.cause
    books = [book for name, book in config.books.items() if trade.book in (None, name)]
    if not (holders := [book for book in books if trade.portfolio in book.portfolios]):
        where = f" in book {trade.book}" if trade.book else ""
        near = _nearest(trade.portfolio, (name for book in books for name in book.portfolios))
        return f"there is no portfolio {trade.portfolio}{where}{near}"
    symbols = [trade.symbol] if isinstance(trade, Fill) else list(trade.exposures or trade.quantities or ())
    for factors in (book.factors for book in holders):
        for symbol in symbols:
            if symbol and symbol not in factors.tradable and symbol not in declared:
                unless = ", unless an earlier event declared it" if factors.quoted else ""
                return f"{symbol} is not among the book's symbols{_nearest(symbol, factors.tradable)}{unless}"
    return None


def _nearest(name: str, names: Iterable[str]) -> str:
    known = {each.casefold(): each for each in names}
    return "".join(f" (is it {known[one]}?)" for one in difflib.get_close_matches(name.casefold(), known, 1))


def paced(batches: Iterable[InputBatch], speed: float) -> Iterator[InputBatch]:
    """Each tick when it falls due, with event time running `speed` times as fast as the clock from the first."""
    origin = None
    for batch in batches:
        while len(times := batch.ticks.time):
            first, started = origin = origin or (int(times[0]), time.monotonic_ns())
            reached = first + int(speed * (time.monotonic_ns() - started))
            if reached >= times[-1]:
                break
            now, batch = batch.split(reached)
            yield now
            time.sleep(min(max((int(batch.ticks.time[0]) - reached) / speed / SECOND, _SHORTEST_PAUSE), _LONGEST_PAUSE))
        yield batch


def _batches(inputs: Inputs) -> Iterator[InputBatch]:
    """The files are read here and now, so that a bad one stops the command before anything is sent."""
    if not inputs.files:
        if not inputs.events:
            raise InputError("there is nothing to send; give files of ticks, or --events")
        events = [event for path in inputs.events for event in read_events(path, inputs.settings)]
        return iter([InputBatch(Ticks.empty(), None, events)])
    if inputs.tabular:
        raise InputError(f"{inputs.files[0]} is a daily table, and has no ticks to send; name it in a book's `history`")
    batches = inputs.batches()
    return chain([next(batches)], batches)
