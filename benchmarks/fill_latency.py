"""From sending a fill to a consumer having a live figure that holds it, and the time that a what-if takes.

`tailwatch run` has the default models on one-minute intervals. Ticks come at the pace of the clock, so closes and
rounds of live figures fall inside the run. A portfolio holds ten positions of about a million. Fills come at random
times whether or not the last has been answered, each about 2% of a position. Each carries a huge fee, so that a
figure's `day_pnl` says how many it holds. The fills go on through three phases:

    fills      alone
    what-ifs   five a second, of the same size, each on a new connection
    flips      once a second, in turn a fill and a what-if that reverses a portfolio, which then learns again

The broker, the daemon, the sender and the consumer share the machine. A fill's way has two trips to the broker, so the
time of one, in which Tailwatch has no part, is given too. So is the time that a virtual machine's host took away.
"""

import argparse
import json
import os
import re
import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import msgspec
import numpy as np
from kafka import KafkaProducer, TopicPartition

from connectors.codecs.ticks import encode_ticks
from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME, InputBatch
from connectors.times import DAY, MINUTE, SECOND, iso
from monitor.engine.book import open_book
from monitor.engine.state.directory import save_state
from tests.broker.faults import ANY_FEE
from tests.broker.server import running_broker
from tests.broker.site import Site, in_batches, simulated, temporary_site

CASES = [(10, 10, 20), (100, 1000, 200)]
FEE = 1e10
POSITION = 10_000
"""Units, at prices near 100."""
WARM_UP_SECONDS = 15
"""Left out: the daemon loads its kernels, and Java compiles the broker."""
LONGEST_MINUTES = 40
BARE = "the broker's acknowledgement alone"


class Trial:
    def __init__(self, site: Site, size: int, portfolios: int, past: int) -> None:
        self.site, self.random, self.stop = site, np.random.default_rng(1), threading.Event()
        self.phase, self.found = "warm-up", defaultdict(list)
        self.waiting: dict[str, deque[tuple[int, str, float]]] = defaultdict(deque)
        self._counts: dict[str, int] = defaultdict(int)
        self._sending = threading.Lock()
        symbols, now = [f"S{number:03}" for number in range(size)], time.time_ns() // MINUTE * MINUTE
        if now % DAY > DAY - LONGEST_MINUTES * MINUTE:
            raise SystemExit("`day_pnl` starts again at midnight UTC, which is too near")
        ticks = simulated(past + LONGEST_MINUTES, symbols, 30, now - past * MINUTE, step=SECOND // 1000)
        self._ticks = ticks.take(ticks.time > now)
        self._prices = dict(zip(np.take(symbols, ticks.symbol)[ticks.time <= now], ticks.price, strict=False))
        self.held = {
            f"p{number}": {str(one): self.random.normal(0, POSITION) for one in self.random.permutation(symbols)[:10]}
            for number in range(portfolios)
        }
        self._configure(ticks.take(ticks.time <= now))

    def _configure(self, past: Ticks) -> None:
        """The past is replayed with one portfolio. The daemon fits the others when it takes that state up."""
        limits = {"var": 2e4, "es": 3e4, "gross": 2e7, "net": 1e7, "position": 4e6}
        tables = {name: {"quantities": held, "limits": limits} for name, held in self.held.items()}
        site, keys = self.site, {"symbols": list(past.names), "interval": "1m"}
        book = open_book(site.configure({"us": keys | {"portfolios": {"p0": tables["p0"]}}}).config, "us")
        for batch in [*in_batches(past), InputBatch(Ticks.empty(), END_OF_TIME)]:
            list(book.process(batch))
        save_state(site.directory, book)
        keys |= {"portfolios": tables, "initial_state": site.directory}
        site.configure({"us": keys}, tick_partitions=1, session_timeout="30s").create_topics()

    def send_ticks(self, producer: KafkaProducer) -> None:
        sent = 0
        while not self.stop.wait(0.1):
            until = min(int(self._ticks.time.searchsorted(time.time_ns())), sent + 2000)
            if len(part := self._ticks.take(slice(sent, until))):
                producer.send(self.site.topic("ticks"), b"\n".join(encode_ticks(part)))
                self._prices |= zip(np.take(part.names, part.symbol), part.price, strict=True)
            sent = until

    def send_fills(self, producer: KafkaProducer, rate: float) -> None:
        random, due = np.random.default_rng(2), time.monotonic()
        while not self.stop.wait(max(0.0, (due := due + random.exponential(1 / rate)) - time.monotonic())):
            self.fill(producer, f"fill, during {self.phase}", *self.trade(random, flip=False))

    def trade(self, random: np.random.Generator, flip: bool) -> tuple[str, str, float]:
        """A flip turns the largest position into six million the other way."""
        held = self.held[portfolio := f"p{random.integers(len(self.held))}"]
        if flip:
            symbol = max(held, key=lambda symbol: abs(held[symbol]))
            return portfolio, symbol, -np.sign(held[symbol]) * (abs(held[symbol]) + 6 * POSITION)
        return portfolio, list(held)[random.integers(len(held))], random.normal(0, 0.02 * POSITION)

    def fill(self, producer: KafkaProducer, kind: str, portfolio: str, symbol: str, quantity: float) -> None:
        with self._sending:
            self.held[portfolio][symbol] += quantity
            self._counts[portfolio] += 1
            count, price = self._counts[portfolio], self._prices[symbol]
            fill = {"type": "fill", "timestamp": iso(time.time_ns()), "portfolio": portfolio, "id": f"F{count}"}
            content = json.dumps(fill | {"symbol": symbol, "quantity": quantity, "price": price, "fee": FEE}).encode()
            self.waiting[portfolio].append((count, kind, time.perf_counter()))
            sent, acknowledged = time.perf_counter(), self.found[f"{BARE}, during {self.phase}"]
            stored = producer.send(self.site.topic("events"), content)
            stored.add_callback(lambda _: acknowledged.append(time.perf_counter() - sent))

    def what_if(self, address: str, kind: str, portfolio: str, symbol: str, quantity: float) -> None:
        body, started = json.dumps({"portfolio": portfolio, "trades": {symbol: quantity}}), time.perf_counter()
        with closing(HTTPConnection(address, timeout=600)) as connection:
            connection.request("POST", "/v1/what-if", body)
            answer = json.loads(connection.getresponse().read())
        self.found[kind].append(time.perf_counter() - started)
        assert answer.get("after", {}).get("var"), answer

    def read(self, done: threading.Event) -> None:
        with self.site.cluster.consumer(fetch_max_wait_ms=500) as consumer:
            consumer.assign([partition := TopicPartition(self.site.topic("live"), 0)])
            consumer.seek(partition, 0)
            while not done.is_set():
                for record in consumer.poll(timeout_ms=100).get(partition, ()):
                    figure = msgspec.json.decode(record.value)
                    waiting, count = self.waiting[figure["portfolio"]], round(-figure["day_pnl"] / FEE)
                    while waiting and waiting[0][0] <= count and "var" in figure:
                        _, kind, started = waiting.popleft()
                        self.found[kind].append(time.perf_counter() - started)

    def paced(self, phase: str, seconds: float, pause: float) -> Iterator[int]:
        self.phase, end, turn = phase, time.monotonic() + seconds, 0
        while time.monotonic() < end:
            yield (turn := turn + 1)
            time.sleep(pause)


def measure(trial: Trial, rate: float, seconds: float) -> tuple[dict[str, list[float]], float]:
    """Latencies by kind, and the cores that the daemon used in the first phase."""
    site, random, done = trial.site, trial.random, threading.Event()
    with site.cluster.producer(linger_ms=0) as producer, ThreadPoolExecutor(3) as threads:
        try:
            jobs = [threads.submit(trial.send_ticks, producer)]
            daemon = site.start(*ANY_FEE)
            address = re.search(r"[\d.]+:\d+", daemon.wait_for("serving")["message"])[0]
            daemon.wait_until(lambda: '"live"' in daemon.get("/v1/books/us/portfolios/p0")[1], seconds=1800)
            trial.what_if(address, "warm-up", *trial.trade(random, flip=True))
            jobs += [threads.submit(trial.read, done), threads.submit(trial.send_fills, producer, rate)]
            time.sleep(WARM_UP_SECONDS)
            trial.phase, used = "fills", daemon.cpu_seconds()
            time.sleep(seconds)
            cores = (daemon.cpu_seconds() - used) / seconds
            for _ in trial.paced("what-ifs", seconds / 3, 0.2):
                trial.what_if(address, "what-if", *trial.trade(random, flip=False))
            for turn in trial.paced("flips", seconds / 3, 1.0):
                if turn % 2:
                    trial.fill(producer, "fill that flips", *trial.trade(random, flip=True))
                else:
                    trial.what_if(address, "what-if that flips", *trial.trade(random, flip=True))
            trial.stop.set()
            daemon.wait_until(lambda: not any(list(trial.waiting.values())))
        finally:
            trial.stop.set()
            done.set()
        for job in jobs:
            job.result()
    return {kind: found for kind, found in trial.found.items() if "warm-up" not in kind}, cores


def processor_times() -> np.ndarray:
    """Linux's counts of the time that was used, and of that which was wanted and stolen by the host."""
    user, nice, system, _, _, hard, soft, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return np.array([user + nice + system + hard + soft, stolen])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--case", nargs=3, type=int, action="append", metavar=("SYMBOLS", "PORTFOLIOS", "FILLS/S"))
    parser.add_argument("--seconds", type=float, default=60, help="of the first phase; the others take a third each")
    parser.add_argument("--past", type=int, default=260, help="closes before the run; a flip costs more with more")
    options = parser.parse_args()
    print("| Symbols | Portfolios | Fills a second | | Count | Median | p99 | Longest |")
    print("|--:|--:|--:|---|--:|--:|--:|--:|")
    with running_broker() as broker:
        for size, portfolios, rate in options.case or CASES:
            with temporary_site(broker) as site:
                trial, before = Trial(site, size, portfolios, options.past), processor_times()
                found, cores = measure(trial, rate, options.seconds)
                used, stolen = processor_times() - before
            for kind, seconds in sorted(found.items()):
                figures = [f"{value:.0f} ms" for value in 1000 * np.quantile(seconds, [0.5, 0.99, 1])]
                print("|", " | ".join(map(str, [size, portfolios, rate, kind, len(seconds), *figures])), "|")
            print(f"The daemon used {cores:.2f} cores; the load average is {os.getloadavg()[0]:.1f}.", end=" ")
            print(f"The host stole {stolen / (used + stolen):.0%} of the time that was wanted.", flush=True)


if __name__ == "__main__":
    main()
