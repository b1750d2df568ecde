"""One installation on a broker: a configuration with topics of its own, its daemons, and what they publish."""

import json
import threading
import uuid
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from kafka import TopicPartition

from connectors.kafka.client.cluster import Cluster
from connectors.kafka.produce.writing import Record, Writer
from connectors.kafka.topics import create_topics, state_topic, topic
from connectors.schema.ticks import Ticks
from connectors.streams import InputBatch
from connectors.times import MINUTE, SECOND
from monitor.config import load_config
from monitor.daemon.kafka_transport import acquire
from monitor.daemon.loop import follow
from monitor.daemon.service import Service
from monitor.daemon.watchdog import Watchdog
from monitor.offline.feed import Routes, feed
from monitor.offline.history import first_start
from monitor.offline.inputs import Inputs
from monitor.status.board import Board
from monitor.status.metrics import METRICS
from tests.broker.daemons import Daemon, wait_until

START = 1_699_999_200 * SECOND
"""A whole hour in November 2023."""
SYMBOLS = ("AAA", "BBB", "CCC", "DDD")
OUTPUTS = ("realized", "covariance", "risk")


def book(symbols=SYMBOLS, **keys):
    """A book that is cheap to run."""
    portfolios = {"desk": {"exposures": {symbols[0]: 1e6, symbols[-1]: -5e5}}}
    cheap = {"interval": "1m", "estimator": "sampled", "models": ["ewma"], "portfolios": portfolios}
    return {"symbols": list(symbols), **cheap, **keys}


def simulated(minutes, symbols=SYMBOLS, each_minute=12, start=START, seed=0, step=SECOND):
    """Random walks in order of time, stamped on multiples of `step`. No tick is near the very end."""
    random, count = np.random.default_rng(seed), minutes * each_minute * len(symbols)
    times = start + np.sort(random.integers(1, (minutes * MINUTE - 20 * SECOND) // step, count)) * step
    which = random.integers(len(symbols), size=count, dtype=np.int32)
    prices = np.empty(count)
    for index in range(len(symbols)):
        rows = which == index
        prices[rows] = 100 * np.exp(np.cumsum(random.normal(0, 1e-3 / np.sqrt(each_minute), rows.sum())))
    return Ticks(tuple(symbols), times, which, prices.round(4))


def market(*arguments, **options):
    """The same as (time, symbol, price)."""
    ticks = simulated(*arguments, **options)
    symbols = [ticks.names[index] for index in ticks.symbol]
    return list(zip(ticks.time.tolist(), symbols, ticks.price.tolist(), strict=True))


def in_batches(ticks, size=100_000):
    parts = (ticks.take(slice(start, start + size)) for start in range(0, len(ticks), size))
    return (InputBatch(part, int(part.time[-1])) for part in parts)


def between(ticks, first, last):
    """Those from one minute of the market to another."""
    return [tick for tick in ticks if START + first * MINUTE < tick[0] <= START + last * MINUTE]


def payload(ticks):
    lines = (json.dumps({"timestamp": time, "symbol": symbol, "price": price}) for time, symbol, price in ticks)
    return "\n".join(lines).encode()


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, default=str)


class Site(ExitStack):
    """Kills its daemons at the end."""

    def __init__(self, address, directory):
        super().__init__()
        self.directory, self.path = directory, directory / "tailwatch.toml"
        self._kafka = {
            "bootstrap_servers": address,
            "topic_prefix": f"test-{uuid.uuid4().hex[:8]}",
            "idle_after": "1s",
            "session_timeout": "4s",
        }
        self._daemons = []

    def configure(self, books=None, **kafka):
        table = {"kafka": self._kafka | kafka, "http": {"listen": "127.0.0.1:0"}, "books": books or {"us": book()}}
        self.path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in table.items()))
        self.config = load_config(self.path, {})
        self.cluster = Cluster(self.config.kafka)
        return self

    def create_topics(self):
        create_topics(self.cluster, Routes(self.config).topics, self.config.books)

    def topic(self, role):
        """That of a role, or a book's state."""
        return (state_topic if role in self.config.books else topic)(self.config.kafka, role)

    def delete(self, role):
        with self.cluster.admin() as admin:
            admin.delete_topics([self.topic(role)])
            wait_until(lambda: self.topic(role) not in admin.list_topics())

    def grow(self, role, partitions):
        with self.cluster.admin() as admin:
            admin.create_partitions({self.topic(role): partitions})
            wait_until(lambda: len(admin.describe_topics([self.topic(role)])[0]["partitions"]) == partitions)

    def degraded(self, portfolio="desk"):
        """By sequence, the reasons of the portfolio's degraded closes."""
        own = (message for message in self.messages("risk") if message["portfolio"] == portfolio)
        return {
            message["sequence"]: " / ".join(message["reasons"]) for message in own if message["status"] == "degraded"
        }

    def file(self, ticks, name="ticks.jsonl"):
        (self.directory / name).write_bytes(payload(ticks))
        return self.directory / name

    def feed(self, *files, events=(), **options):
        return feed(self.config, Inputs(files, events=events), **options)

    def send(self, values, partition=0, role="ticks"):
        """As a plain producer would, which says nothing of its progress."""
        self.write([Record(self.topic(role), None, value, partition) for value in values])

    def write(self, records):
        self.create_topics()
        with self.cluster.producer() as producer:
            Writer(self.cluster, producer).write(records)

    def start(self, *fault):
        self._daemons.append(Daemon(self.path, self.directory / f"daemon-{len(self._daemons)}.log", fault))
        self.callback(self._daemons[-1].kill)
        return self._daemons[-1]

    @contextmanager
    def following(self, name="us"):
        """A book's own loop on a thread of this process, without the group: much cheaper than a daemon."""
        self.create_topics()
        with ThreadPoolExecutor(2) as threads:
            daemon = Service(self.config, Board(self.config), "", threads, threading.Event())
            with acquire(name, daemon, self.cluster, Watchdog()) as transport:
                sequence = transport.book.sequence
                outcome = threads.submit(follow, transport.book, transport, daemon.board, daemon.stop)
                try:
                    yield Following(transport.book, sequence, daemon.board, outcome)
                finally:
                    daemon.stop.set()
                    outcome.result()

    def records(self, role):
        """What a `read_committed` consumer sees now."""
        partition = TopicPartition(self.topic(role), 0)
        with self.cluster.consumer() as consumer:
            consumer.assign([partition])
            consumer.seek_to_beginning()
            ends = self.cluster.offsets(consumer.end_offsets, [partition])
            return [record for _, batch in self.cluster.read_to(consumer, ends) for record in batch]

    def messages(self, role):
        return [json.loads(record.value) for record in self.records(role)]

    def published(self):
        """By topic and key, the bytes of each message."""
        found = defaultdict(list)
        for role in OUTPUTS:
            for record in self.records(role):
                found[role, record.key.decode()].append(record.value)
        return found

    def replayed(self, *files, events=()):
        """The same, from the engine alone."""
        found, inputs = defaultdict(list), Inputs(files, events=events)
        for name in self.config.books:
            engine = first_start(self.config, name)
            for close in (close for batch in inputs.batches() for close in engine.process(batch)):
                for message in (close.realized, *close.covariance, *close.risk):
                    found[message.topic, message.key].append(message.encode())
        return found


@contextmanager
def temporary_site(broker):
    with TemporaryDirectory() as directory, Site(broker.address, Path(directory)) as site:
        yield site


class Following:
    def __init__(self, book, taken_up_at, board, outcome):
        self.book, self._taken_up_at, self._board, self._outcome = book, taken_up_at, board, outcome

    @property
    def status(self):
        return next(status for status in self._board.books() if status.name == self.book.name)

    @property
    def committed(self):
        return self.status.close.realized.sequence if self.status.close else self._taken_up_at

    def metric(self, name, *labels):
        [metric] = (metric for metric in METRICS if metric.name == name)
        rows = metric.rows(self._board.books())
        return next((row[-1] for row in rows if row[:-1] == (self.book.name, *labels)), None)

    def wait_until(self, condition):
        wait_until(lambda: self._outcome.done() or condition(), explain=lambda: self.status.feed)
        if self._outcome.done():
            self._outcome.result()

    def wait_for_close(self, sequence):
        self.wait_until(lambda: self.committed >= sequence)

    def wait_for_silence(self):
        """Until all is read and event time runs on by the clock, which alone gives it a fraction of a second."""
        self.wait_until(lambda: (feed := self.status.feed) and feed.event_time and feed.event_time % SECOND)
