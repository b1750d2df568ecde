"""From 2.8 million real trades in Kafka, one a message, to published VaR: against confluent-kafka and Kafka Streams.

The trades are keyed by symbol, one symbol to a partition, in uncompressed batches of 16 KiB (the Java producer's
default). The book has half-hour intervals, the default estimator and models, and a warm start on simulated prices. The
daemon is timed from taking the book up to committing its last close. The bare loop only counts messages, and is timed
from its first. They take three turns each, and the medians are compared. Kafka Streams runs once.
"""

import gc
import io
import sys
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median

import fastavro
import numpy as np
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from benchmarks.peers.checking import peer_seconds
from benchmarks.speed.realized import TRADES
from benchmarks.speed.timing import Row
from connectors.codecs.ticks import encode_ticks
from connectors.schema.ticks import Ticks
from connectors.times import DAY, HOUR, MINUTE
from monitor.offline.feed import send
from monitor.offline.inputs import Inputs
from tests.broker.server import Broker, jars, running_broker
from tests.broker.services import Registry, serving
from tests.broker.site import Site, simulated, temporary_site

PEERS = Path(__file__).parents[1] / "peers"
WINDOW = 30 * MINUTE
LAST_CLOSE = "2013-10-11T20:00:00Z"
PAST_DAYS = 32
ROUNDS = 3
TICKS_A_TRANSACTION = 5000
SCHEMA = {
    "type": "record",
    "name": "Trade",
    "fields": [
        {"name": "timestamp", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "symbol", "type": "string"},
        {"name": "price", "type": "double"},
        {"name": "size", "type": ["null", "double"]},
    ],
}

_replayed: dict[tuple[str, str], list[bytes]] = {}
"""What every run must publish, to the byte."""


def rows() -> Iterator[Row]:
    if not TRADES.exists():
        print(f"{TRADES.name} is not in the market data directory; its rows are left out", file=sys.stderr)
        return
    ticks = Ticks.concatenate([batch.ticks for batch in Inputs([TRADES]).batches()])
    lines = encode_ticks(ticks)
    work, bare = "Kafka to published VaR, 2.8 million trades, one a message", "a bare confluent-kafka loop"
    with running_broker() as broker, serving(Registry()) as registry:
        with _written(broker, ticks, lines) as site:
            streams = _streams(site, ticks)
            as_json, baseline = _in_turns(broker, site, ticks)
        yield Row(work, bare, as_json, baseline, 0.6)
        yield Row("The same", "Kafka Streams, exactly-once, squared returns in windows", as_json, streams, None)
        with _written(broker, ticks, lines, traced=True) as site:
            yield Row("The same with a tracing header", bare, *_in_turns(broker, site, ticks), 0.6)
        with _written(broker, ticks, lines, traced=True, transactions=True) as site:
            yield Row("The same with that header, in transactions", bare, *_in_turns(broker, site, ticks), 0.6)
        with _written(broker, ticks, _as_avro(ticks, registry.add(SCHEMA))) as site:
            as_avro, _ = _in_turns(broker, site, ticks, schema_registry=registry.url)
        yield Row("The same as Avro", "ours, as JSON", as_avro, as_json, 0.5)


def _as_avro(ticks: Ticks, prefix: bytes) -> list[bytes]:
    schema, values = fastavro.parse_schema(SCHEMA), []
    names = np.array(ticks.names, object)[ticks.symbol]
    for row in zip((ticks.time // 10**6).tolist(), names, ticks.price.tolist(), ticks.size.tolist(), strict=True):
        trade = dict(zip(("timestamp", "symbol", "price", "size"), row, strict=True))
        fastavro.schemaless_writer(stream := io.BytesIO(), schema, trade)
        values.append(prefix + stream.getvalue())
    return values


@contextmanager
def _written(
    broker: Broker, ticks: Ticks, values: Sequence[bytes], traced: bool = False, transactions: bool = False
) -> Iterator[Site]:
    """A site whose tick topic holds these values. The header is W3C's `traceparent`."""
    with temporary_site(broker) as site:
        site.configure().create_topics()
        options = {"bootstrap.servers": broker.address, "batch.size": 16 << 10, "enable.idempotence": True}
        producer = Producer(options | ({"transactional.id": uuid.uuid4().hex} if transactions else {}))
        topic, symbols = site.topic("ticks"), ticks.symbol.tolist()
        if transactions:
            producer.init_transactions()
        for first in range(0, len(values), TICKS_A_TRANSACTION):
            if transactions:
                producer.begin_transaction()
            for row in range(first, min(first + TICKS_A_TRANSACTION, len(values))):
                headers = [("traceparent", b"00-%032x-%016x-01" % (row + 1, row + 1))] if traced else None
                producer.produce(topic, values[row], ticks.names[symbols[row]], symbols[row], headers=headers)
            if transactions:
                producer.commit_transaction()
            while len(producer) > 50_000:
                producer.poll(0.01)
        assert producer.flush(120) == 0
        yield site


def _in_turns(broker: Broker, site: Site, ticks: Ticks, **kafka: str) -> tuple[float, float]:
    # An empty feed says that the data have ended, so that no partition is waited for.
    send(site.config, [])
    topic = site.topic("ticks")
    times = [(_daemon(broker, topic, ticks, **kafka), _bare_loop(broker, topic, ticks)) for _ in range(ROUNDS)]
    return median(ours for ours, _ in times), median(bare for _, bare in times)


def _configured(site: Site, topic: str, ticks: Ticks, **kafka: str) -> Site:
    start = (int(ticks.time[0]) // DAY - PAST_DAYS) * DAY
    past = simulated(PAST_DAYS * DAY // MINUTE, ticks.names, each_minute=1, start=start, seed=1)
    past = past.take(np.is_busday((past.time // DAY).astype("datetime64[D]")) & (past.time % DAY > 12 * HOUR))
    # Each walk ends at its stock's first real price.
    ends = [ticks.price[ticks.symbol == at][0] / past.price[past.symbol == at][-1] for at in range(len(ticks.names))]
    history = site.directory / "history.jsonl"
    history.write_bytes(b"\n".join(encode_ticks(replace(past, price=past.price * np.array(ends)[past.symbol]))))
    book = {"symbols": ticks.names, "calendar": "XNYS", "interval": "30m", "history": [history], "tick_topics": [topic]}
    return site.configure({"us": book | {"portfolios": {"desk": {"exposures": {"SPY": 1e6, "IBM": -5e5}}}}}, **kafka)


def _daemon(broker: Broker, topic: str, ticks: Ticks, **kafka: str) -> float:
    with temporary_site(broker) as site:
        daemon = _configured(site, topic, ticks, **kafka).start()
        daemon.wait_until(lambda: any(event["as_of"] == LAST_CLOSE for event in daemon.events("closed")), 600)
        daemon.stop()
        _replayed.update(_replayed or site.replayed(TRADES))
        assert site.published() == _replayed
        return daemon.time_of("closed") - daemon.time_of("took up")


def _bare_loop(broker: Broker, topic: str, ticks: Ticks) -> float:
    # At the defaults, librdkafka sleeps for a second when its queue is full, and half that on a finished partition.
    options = {"group.id": "bare", "enable.auto.commit": False, "fetch.queue.backoff.ms": 10, "fetch.wait.max.ms": 10}
    consumer = Consumer({"bootstrap.servers": broker.address, **options})
    consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in range(len(ticks.names))])
    gc.disable()
    try:
        left = len(ticks) - len(consumer.consume(1, 60))
        started = time.perf_counter()
        while left > 0:
            left -= len(consumer.consume(min(left, 10_000), 1))
        return time.perf_counter() - started
    finally:
        gc.enable()
        consumer.close()


def _streams(site: Site, ticks: Ticks) -> float:
    topic = site.topic("ticks")
    with site.cluster.admin() as admin:
        admin.create_topics({f"{topic}.variance": {"num_partitions": 1, "replication_factor": 1}})
    java = ["java", "-Dorg.slf4j.simpleLogger.defaultLogLevel=error", "-cp", jars(PEERS / "pom.xml") / "*"]
    arguments = [site.config.kafka.bootstrap_servers, topic, len(ticks), WINDOW // 10**6, site.directory / "streams"]
    return peer_seconds([*java, PEERS / "StreamsVariance.java", *arguments], ticks, WINDOW)
