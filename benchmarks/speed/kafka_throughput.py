"""From a backlog of ticks in Kafka to published VaR, against a bare consumer and against Quix Streams.

The book has four symbols, the default estimator and models, and a warm start. No timing includes start-up.
"""

import gc
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from kafka import KafkaConsumer, TopicPartition

from benchmarks.peers.checking import peer_seconds
from benchmarks.speed.timing import Row
from connectors.codecs.ticks import encode_ticks
from connectors.kafka.produce.writing import Record
from connectors.schema.ticks import Ticks
from connectors.times import MINUTE, SECOND
from monitor.offline.feed import send
from tests.broker import trials
from tests.broker.server import CACHE, running_broker
from tests.broker.site import START, SYMBOLS, Site, book, in_batches, market, simulated, temporary_site

QUIX = "quixstreams==3.28.1"
INTERVAL = 30
"""In minutes. With 360 ticks a minute for each symbol, it is as busy as the four real stocks of the market data."""
PAST = 300
OPEN = START // (INTERVAL * MINUTE) * INTERVAL * MINUTE
MILLISECOND = SECOND // 1000


def rows(closes: int = 10) -> Iterator[Row]:
    python = _quix_environment()
    ticks = simulated(closes * INTERVAL, each_minute=360, start=OPEN, step=MILLISECOND)
    with running_broker() as broker, temporary_site(broker) as single, temporary_site(broker) as batched:
        _one_a_message(_configured(single), ticks)
        send(_configured(batched).config, in_batches(ticks))
        bare = min(_bare_loop(single, len(ticks)) for _ in range(2))
        quix = _quix(python, single, ticks)
        # An empty feed says that the data have ended, and so lets the last interval close.
        send(single.config, [])
        ours, ours_batched = (_daemon(site, closes, len(ticks)) for site in (single, batched))
    work, peer = f"Kafka to published VaR, {len(ticks):,} ticks", "Quix Streams, squared returns in windows"
    yield Row(f"{work}, one a message", "a bare kafka-python loop", ours, bare, 0.7)
    yield Row(f"{work}, one a message", peer, ours, quix, 3)
    yield Row(f"{work}, 500 a message", f"{peer}, one a message", ours_batched, quix, 10)


def _configured(site: Site) -> Site:
    past = site.file(market(PAST * INTERVAL, each_minute=1, start=OPEN - PAST * INTERVAL * MINUTE, seed=1))
    keys = {"symbols": list(SYMBOLS), "interval": f"{INTERVAL}m", "history": [past], "portfolios": book()["portfolios"]}
    return site.configure({"us": keys})


def _one_a_message(site: Site, ticks: Ticks) -> None:
    """Keyed by symbol, one to a partition, as a plain producer would send them."""
    topic, keys = site.topic("ticks"), [name.encode() for name in ticks.names]
    symbols = ticks.symbol.tolist()
    site.write(Record(topic, keys[at], line, at) for at, line in zip(symbols, encode_ticks(ticks), strict=True))


def _bare_loop(site: Site, count: int) -> float:
    options = {"max_poll_records": 20_000, "retry_backoff_ms": 5, "metrics_enabled": False}
    with KafkaConsumer(bootstrap_servers=site.config.kafka.bootstrap_servers, **options) as consumer:
        consumer.assign([TopicPartition(site.topic("ticks"), number) for number in range(len(SYMBOLS))])
        consumer.seek_to_beginning()
        # A program that only reads would not have our modules for the collector to walk.
        gc.disable()
        try:
            started = time.perf_counter()
            while count > 0:
                count -= sum(map(len, consumer.poll(timeout_ms=100).values()))
            return time.perf_counter() - started
        finally:
            gc.enable()


def _daemon(site: Site, closes: int, count: int) -> float:
    daemon = site.start()
    trials.wait_for_close(daemon, PAST + closes)
    daemon.stop()
    assert sum(sum(message["ticks"]) for message in site.messages("realized")) > 0.99 * count
    return daemon.time_of("closed") - daemon.time_of("took up")


def _quix(python: Path, site: Site, ticks: Ticks) -> float:
    program = Path(__file__).parents[1] / "peers" / "quix_variance.py"
    arguments = [site.config.kafka.bootstrap_servers, site.topic("ticks"), len(ticks), INTERVAL * 60_000]
    return peer_seconds([python, program, *arguments, site.directory / "quix"], ticks, INTERVAL * MINUTE)


def _quix_environment() -> Path:
    directory = CACHE / "quix"
    if not (python := directory / "bin" / "python").exists():
        subprocess.run([sys.executable, "-m", "venv", directory], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", QUIX], check=True)
    return python
