"""From sending the tick that closes an interval to a `read_committed` consumer having the close.

Default estimator and models, all live, on one-minute intervals and one partition. A minute is cut short: the next
one begins as soon as the daemon has gone quiet. So closes start and adopt refits, but a refit has its time between
them, as it has live; the longest such wait is printed, and must be well under a minute for the figures to hold.

The first row is the floor: the same trip with no Tailwatch in it. It also warms the broker, whose code is slow until
Java has compiled it.
"""

import argparse
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from kafka import KafkaConsumer, TopicPartition

from connectors.codecs.ticks import encode_ticks
from connectors.kafka.produce.writing import Record, Writer, sole_writer
from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME, InputBatch
from connectors.times import MINUTE, SECOND
from monitor.engine.book import open_book
from monitor.engine.state.directory import save_state
from tests.broker.daemons import Daemon
from tests.broker.server import running_broker
from tests.broker.site import OUTPUTS, START, Site, in_batches, payload, simulated, temporary_site

PAST = 260
WARM_UP = 3
"""Closes left out, in which the daemon loads its kernels."""
REFIT_EVERY = 50
"""A tenth of the default, so that a short run has many closes that start or adopt a refit."""
CASES = [(10, 1, 200), (100, 1000, 100)]


def relayed(site: Site, trips: int = 2000, kept: int = 500) -> list[float]:
    """Send a message, read it, write one to each of a close's four topics in a transaction, and read one of those."""
    site.configure(tick_partitions=1).create_topics()
    outputs = [Record(site.topic(role), b"us", bytes(2000)) for role in (*OUTPUTS, "us")]
    with (
        site.cluster.producer() as producer,
        sole_writer(site.cluster, site.topic("us")) as relay,
        _reader(site, "ticks") as ticks,
        _reader(site, "risk") as risk,
    ):
        found, writer = [], Writer(site.cluster, producer)
        for _ in range(trips):
            started = time.perf_counter()
            writer.write([Record(site.topic("ticks"), None, bytes(100))])
            assert ticks.poll(timeout_ms=60_000)
            relay.commit(outputs)
            assert risk.poll(timeout_ms=60_000)
            found.append(time.perf_counter() - started)
            time.sleep(0.01)  # The broker refuses a transaction until it has finished with the last.
    return found[-kept:]


@contextmanager
def _reader(site: Site, role: str) -> Iterator[KafkaConsumer]:
    with site.cluster.consumer(fetch_max_wait_ms=500) as consumer:
        consumer.assign([partition := TopicPartition(site.topic(role), 0)])
        consumer.seek(partition, 0)
        yield consumer


def latencies(site: Site, size: int, portfolios: int, closes: int) -> tuple[list[float], float]:
    """In seconds, with the longest wait between two closes."""
    symbols = [f"S{number:03}" for number in range(size)]
    ticks = simulated(PAST + WARM_UP + closes + 1, symbols, each_minute=30, step=SECOND // 1000)
    ends = START + MINUTE * np.arange(PAST, PAST + WARM_UP + closes + 1)
    cuts = ticks.time.searchsorted(ends, "right")
    _configure(site, ticks.take(slice(cuts[0])), portfolios)
    daemon = site.start()
    daemon.wait_until(lambda: daemon.books(), seconds=1800)

    found, waits = [], []
    with site.cluster.producer() as producer, _reader(site, "realized") as consumer:
        writer, topic = Writer(site.cluster, producer), site.topic("ticks")
        for end, first, last in zip(ends[1:].tolist(), cuts, cuts[1:], strict=False):
            writer.write([Record(topic, None, b"\n".join(encode_ticks(ticks.take(slice(first, last)))))])
            waits.append(_until_quiet(daemon))
            closing = Record(topic, None, payload([(end + 2 * SECOND + 1, "other", 1.0)]))
            started = time.perf_counter()
            writer.write([closing])
            assert consumer.poll(timeout_ms=600_000), daemon.log.read_text()
            found.append(time.perf_counter() - started)
    assert all(message["status"] != "warming_up" for message in site.messages("risk")[-portfolios:])
    return found[WARM_UP:], max(waits[WARM_UP:])


def _configure(site: Site, past: Ticks, portfolios: int) -> None:
    """The past is replayed with one portfolio. The daemon fits the others when it takes that state up."""
    random = np.random.default_rng(1)
    held = {
        f"p{number}": {"exposures": {str(name): random.normal(0, 1e6) for name in random.choice(past.names, 10)}}
        for number in range(portfolios)
    }
    keys = {"symbols": list(past.names), "interval": "1m", "refit_every": REFIT_EVERY}
    book = open_book(site.configure({"us": keys | {"portfolios": {"p0": held["p0"]}}}).config, "us")
    for batch in [*in_batches(past), InputBatch(Ticks.empty(), END_OF_TIME)]:
        list(book.process(batch))
    save_state(site.directory, book)
    keys |= {"portfolios": held, "initial_state": site.directory}
    site.configure({"us": keys}, tick_partitions=1, idle_after="1h").create_topics()


def _until_quiet(daemon: Daemon) -> float:
    started, before = time.monotonic(), -1.0
    while (used := daemon.cpu_seconds()) > before + 0.011:
        before = used
        time.sleep(0.08)
    return time.monotonic() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs=3, type=int, action="append", metavar=("SYMBOLS", "PORTFOLIOS", "CLOSES"))
    cases = parser.parse_args().case or CASES
    print("| Symbols | Portfolios | Closes | Median | p99 | Longest | Longest work between closes |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    with running_broker() as broker:
        with temporary_site(broker) as site:
            _print_row(["A bare relay", "", 500], relayed(site, kept=500), "")
        for case in cases:
            with temporary_site(broker) as site:
                found, wait = latencies(site, *case)
            _print_row(case, found, f"{wait:.1f} s")


def _print_row(case: Sequence[object], found: Sequence[float], wait: str) -> None:
    figures = [f"{value:.0f} ms" for value in 1000 * np.quantile(found, [0.5, 0.99, 1])]
    print("|", " | ".join([*map(str, case), *figures, wait]), "|", flush=True)


if __name__ == "__main__":
    main()
