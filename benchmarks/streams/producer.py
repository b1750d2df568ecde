"""A live market through librdkafka, with its defaults but for idempotence: one JSON tick a record."""

import json
import math
import random
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from confluent_kafka import KafkaException, Producer

from connectors.times import HOUR, MINUTE, SECOND

_PAUSE_SECONDS = 0.2


@dataclass
class Sent:
    time: int
    """The market's time when it was sent, which is a sound tick's stamp."""
    symbol: str | None
    price: float = 0.0
    delivered: float | None = None
    """When the brokers confirmed it, on the wall clock."""


@dataclass
class Market:
    topic: str
    homes: dict[str, int]
    """The partition of each symbol."""
    speed: int = 1
    """Above 1, its time begins in the past, and runs so much faster than the wall clock."""
    delays: dict[str, int] = field(default_factory=dict)
    """How much earlier than the market's time a symbol is stamped."""
    ticks: list[Sent] = field(default_factory=list)
    stopped: bool = False
    stalled: set[str] = field(default_factory=set)
    """The symbols whose ticks are kept back for now."""

    def __post_init__(self) -> None:
        self._started = time.time_ns()
        self._origin = self._started - (0 if self.speed == 1 else self.speed * HOUR)
        self._prices = dict.fromkeys(self.homes, 100.0)
        self._kept: list[Sent] = []
        self._random = random.Random(0)

    def now(self) -> int:
        return self._origin + self.speed * (time.time_ns() - self._started)

    def step(self, now: int) -> Iterator[Sent]:
        for symbol in self._prices:
            self._prices[symbol] *= math.exp(self._random.gauss(0, 2e-4))
            self.ticks.append(Sent(now - self.delays.get(symbol, 0), symbol, round(self._prices[symbol], 4)))
            self._kept.append(self.ticks[-1])
        stalled = self.stalled.copy()
        yield from (sent for sent in self._kept if sent.symbol not in stalled)
        self._kept = [sent for sent in self._kept if sent.symbol in stalled]


class LiveProducer:
    def __init__(self, servers: str) -> None:
        self._producer = Producer({"bootstrap.servers": servers, "enable.idempotence": True, "log_level": 0})

    def send(self, topic: str, partition: int, value: bytes, sent: Sent | None = None, **options: object) -> None:
        def confirmed(error: object, _: object) -> None:
            if sent and not error:
                sent.delivered = time.time()

        self._producer.produce(topic, value, partition=partition, on_delivery=confirmed, **options)

    def knows(self, topic: str, partition: int) -> bool:
        with suppress(KafkaException):
            return partition in self._producer.list_topics(topic, timeout=5).topics[topic].partitions
        return False

    def backfill(self, market: Market, minutes: int) -> None:
        """So that a book is warm."""
        now = market.now()
        for then in range(now - minutes * MINUTE, now, 10 * SECOND):
            self._send_step(market, then)
        self._producer.flush(60)

    @contextmanager
    def running(self, markets: Sequence[Market]) -> Iterator[None]:
        stop = threading.Event()

        def run() -> None:
            while not stop.wait(_PAUSE_SECONDS):
                for market in markets:
                    if not market.stopped:
                        self._send_step(market, market.now())
                self._producer.poll(0)

        (thread := threading.Thread(target=run)).start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            self._producer.flush(120)

    def _send_step(self, market: Market, now: int) -> None:
        for sent in market.step(now):
            self.send(market.topic, market.homes[str(sent.symbol)], tick(sent.time, sent.symbol, sent.price), sent)


def tick(stamp: object, symbol: str | None, price: float | None) -> bytes:
    return json.dumps({"timestamp": stamp, "symbol": symbol, "price": price}).encode()
