"""What one broker of three costs when it hangs or dies.

python -m benchmarks.streams.failover [leader] [coordinator]
"""

import os
import signal
import sys
import time
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from benchmarks.streams.audit import audit, book
from benchmarks.streams.chaos import DEFAULTS
from benchmarks.streams.producer import LiveProducer, Market
from connectors.times import iso
from tests.broker.daemons import Daemon, wait_until
from tests.broker.server import Broker, running_cluster
from tests.broker.site import Site

SYMBOLS = ("AAA", "BBB", "CCC")


def leader(site: Site, brokers: dict[int, Broker]) -> str:
    """A tick partition's leader is suspended 15 s before a close, for 80 s."""
    daemon, market, producer = _start(site, speed=1)
    with producer.running([market]):
        time.sleep(5)
        time.sleep((45 - time.time()) % 60)
        process, stopped = brokers[_partition(site, market.topic)["leader_id"]].process, time.time()
        process.send_signal(signal.SIGSTOP)
        time.sleep(80)
        process.send_signal(signal.SIGCONT)
        _wait_for_close_after(daemon, market)
    found = audit(site, "us", market)
    assert not found.unequal
    assert not found.unflagged
    held = max(sent.delivered - sent.time / 1e9 for sent in market.ticks if sent.delivered)
    closed = next(at for at in found.published_at if at > stopped) - stopped
    return (
        f"the producer held ticks for up to {held:.0f} s; the close came {closed:.0f} s after the signal; "
        f"{found.lost} ticks lost, {found.marked} of {found.figures} figures marked; output equal"
    )


def coordinator(site: Site, brokers: dict[int, Broker]) -> str:
    """The transaction coordinator is killed, three times, under a book that closes twice a second."""
    daemon, market, producer = _start(site, speed=120)
    periods = []
    with producer.running([market]):
        for _ in range(3):
            _wait_for_close_after(daemon, market)
            wait_until(lambda: len(_partition(site, "__transaction_state")["isr_nodes"]) == len(brokers))
            time.sleep(5)
            broker, killed = brokers[_partition(site, "__transaction_state")["leader_id"]], time.time()
            broker.kill()
            _wait_for_close_after(daemon, market)
            time.sleep(max(0.0, killed + 20 - time.time()))
            periods.append((killed, time.time()))
            broker.start()
        _wait_for_close_after(daemon, market)
    found = audit(site, "us", market)
    assert not found.unequal
    assert not found.unflagged
    # A message is stamped when it is sent, and the log line when it is committed.
    pauses = list(pairwise(daemon.times_of("closed")))
    stalls = [max(b - a for a, b in pauses if b > first and a < last) for first, last in periods]
    return (
        f"closes stalled for {', '.join(f'{stall:.1f}' for stall in stalls)} s; {found.lost} ticks lost; output equal"
    )


def _start(site: Site, speed: int) -> tuple[Daemon, Market, LiveProducer]:
    topic = site.configure().topic("ticks")
    site.configure({"us": book(SYMBOLS, topic)}, tick_partitions=3, **DEFAULTS).create_topics()
    (daemon := site.start()).wait_for("took up")
    market = Market(topic, {symbol: number for number, symbol in enumerate(SYMBOLS)}, speed)
    return daemon, market, LiveProducer(site.config.kafka.bootstrap_servers)


def _partition(site: Site, topic: str) -> dict:
    with site.cluster.admin() as admin:
        return admin.describe_topics([topic])[0]["partitions"][0]


def _wait_for_close_after(daemon: Daemon, market: Market) -> None:
    now = iso(market.now())
    daemon.wait_until(lambda: any(event["as_of"] > now for event in daemon.events("closed")), 300)


TRIALS = {"leader": leader, "coordinator": coordinator}

if __name__ == "__main__":
    print("| Trial | Result |\n|---|---|")
    with running_cluster() as cluster:
        servers = ",".join(each.address for each in cluster.values())
        for name in sys.argv[1:] or TRIALS:
            with TemporaryDirectory() as directory, Site(servers, Path(directory)) as fresh:
                print(f"| `{name}` | {TRIALS[name](fresh, cluster)} |", flush=True)
