"""Two workers and three brokers through 200 seeded faults, and for comparison through none.

    python -m benchmarks.streams.chaos [calm] [chaos] [stalls] [--seed N]

Two books of eight symbols each have a live producer: `real` by the wall clock, and `fast` at twenty times its pace, so
that ten minutes hold 200 closes. Tailwatch and Kafka have their default timeouts.
One broker and one worker may be down at once.
"""

import argparse
import json
import os
import random
import signal
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from kafka.errors import KafkaError

from benchmarks.streams.audit import Audit, audit, book
from benchmarks.streams.producer import LiveProducer, Market, Sent, tick
from connectors.kafka.progress import HEADER
from connectors.times import DAY, HOUR, SECOND
from tests.broker.daemons import wait_until
from tests.broker.server import Broker, running_cluster
from tests.broker.site import Site

SPEEDS = {"real": 1, "fast": 20}
SYMBOLS = {name: [f"{name[0].upper()}{number}" for number in range(8)] for name in SPEEDS}
DEFAULTS = {"idle_after": "5s", "session_timeout": "10s", "replication_factor": 3}
STRANGER = "NOBODY"
LANES = (
    {"kill a broker": 6, "pause a broker": 6},
    {"kill a worker": 12, "pause a worker": 12},
    {"add a partition": 14},
    {
        "clock ahead": 30,
        "clock behind": 30,
        "wrong clock of a stranger": 30,
        "no price": 20,
        "no time": 20,
        "not JSON": 10,
        "absurd progress": 5,
        "unreadable event": 5,
    },
)
"""The faults of a lane are shuffled, spread over the run and made one after another; the lanes run side by side."""
RUNS = {"calm": ((), 150), "chaos": (LANES, 540), "stalls": (({"stall a symbol": 10},), 100)}
"""The lanes and the seconds. `stalls` is there to lose ticks, which the other faults should not."""


class Trial:
    def __init__(self, site: Site, brokers: dict[int, Broker]) -> None:
        self.site, self.brokers = site, brokers
        topics = {name: f"{site.configure().topic('ticks')}.{name}" for name in SPEEDS}
        site.configure({name: book(SYMBOLS[name], topics[name]) for name in SPEEDS}, tick_partitions=3, **DEFAULTS)
        site.create_topics()
        self.workers = [site.start(), site.start()]
        wait_until(lambda: set().union(*(worker.books() for worker in self.workers)) == set(SPEEDS))
        self.producer = LiveProducer(site.config.kafka.bootstrap_servers)
        self.markets = {
            name: Market(topics[name], {symbol: n % 3 for n, symbol in enumerate([*SYMBOLS[name], STRANGER])}, speed)
            for name, speed in SPEEDS.items()
        }
        self.partitions = dict.fromkeys(topics.values(), 3) | {site.topic("events"): 1}
        self.bad: dict[str, list[Sent]] = {name: [] for name in SPEEDS}
        self.events: list[bytes] = []
        self.made: Counter[str] = Counter()

    def run(self, lanes: Sequence[dict[str, int]], seconds: int, seed: int) -> dict[str, Audit]:
        with self.producer.running(list(self.markets.values())), ThreadPoolExecutor(len(lanes) + 1) as threads:
            self.wait_for_closes()
            plans = [*(list(Counter(lane).elements()) for lane in lanes), ["trade"] * (seconds // 20)]
            chances = [random.Random(f"{seed}/{number}") for number in range(len(plans))]
            list(threads.map(partial(self._follow, seconds), plans, chances))
            self.wait_for_closes()
            for worker in self.workers:
                worker.stop()
        (events := self.site.directory / "events.jsonl").write_bytes(b"\n".join(self.events))
        return {name: audit(self.site, name, self.markets[name], self.bad[name], [events]) for name in SPEEDS}

    def wait_for_closes(self) -> None:
        """Until each book has closed the interval that is open now."""
        for name, now in [(name, market.now()) for name, market in self.markets.items()]:
            due = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(now // SECOND))

            def closed(name: str = name, due: str = due) -> bool:
                events = (event for worker in self.workers for event in worker.events("closed"))
                return any(event["book"] == name and event["as_of"] > due for event in events)

            wait_until(closed, 300, lambda: "\n".join(worker.log.read_text()[-3000:] for worker in self.workers))

    def _follow(self, seconds: int, plan: list[str], chance: random.Random) -> None:
        started = time.monotonic()
        chance.shuffle(plan)
        for number, kind in enumerate(plan):
            time.sleep(max(0.0, started + (number + chance.random() / 2) * seconds / len(plan) - time.monotonic()))
            actions: dict[str, Callable[[str, random.Random], None]] = {
                "broker": self._upset_broker,
                "worker": self._upset_worker,
                "partition": self._add_partition,
                "symbol": self._stall,
                "trade": self._trade,
            }
            actions.get(kind.split()[-1], self._send_bad)(kind, chance)
            self.made[kind] += kind != "trade"

    def _upset_broker(self, kind: str, chance: random.Random) -> None:
        broker = self.brokers[chance.choice(list(self.brokers))]
        if kind.startswith("kill"):
            broker.kill()
            time.sleep(chance.uniform(1, 10))
            broker.start()
        else:
            _pause(broker.process.pid, chance.uniform(2, 20))

    def _upset_worker(self, kind: str, chance: random.Random) -> None:
        worker = self.workers[number := chance.randrange(2)]
        assert worker.process.poll() is None, worker.log.read_text()
        if kind.startswith("kill"):
            worker.kill()
            self.workers[number] = self.site.start()
        else:
            _pause(worker.process.pid, chance.uniform(2, 15))

    def _add_partition(self, kind: str, chance: random.Random) -> None:
        """And move a symbol to it."""
        topic, place = chance.choice(list(self.partitions)), chance.randrange(8)
        number = self.partitions[topic]

        def added() -> bool:
            try:
                with self.site.cluster.admin() as admin:
                    admin.create_partitions({topic: number + 1})
            except KafkaError:
                time.sleep(1)
            return self.producer.knows(topic, number)

        wait_until(added)
        self.partitions[topic] += 1
        for name, market in self.markets.items():
            if market.topic == topic:
                market.homes[SYMBOLS[name][place]] = number

    def _stall(self, kind: str, chance: random.Random) -> None:
        """Its ticks come some seconds late, in both books, while the other symbols' go on."""
        place = chance.randrange(8)
        for name, market in self.markets.items():
            market.stalled.add(SYMBOLS[name][place])
        time.sleep(chance.uniform(3, 9))
        for market in self.markets.values():
            market.stalled.clear()

    def _trade(self, kind: str, chance: random.Random) -> None:
        """Dated two minutes of the wall clock ahead, so that no outage makes it late. It goes to the last partition."""
        name = chance.choice(list(SPEEDS))
        symbol, stamp = chance.choice(SYMBOLS[name]), self.markets[name].now() + SPEEDS[name] * 120 * SECOND
        held = {"portfolio": symbol, "exposures": {symbol: chance.randrange(1, 9) * 1e6}}
        self.events.append(json.dumps({"type": "positions", "timestamp": stamp, **held}).encode())
        self.producer.send(topic := self.site.topic("events"), self.partitions[topic] - 1, self.events[-1])

    def _send_bad(self, kind: str, chance: random.Random) -> None:
        [name] = chance.choices(list(SPEEDS), [1, 9])
        market, symbol = self.markets[name], chance.choice(SYMBOLS[name])
        ahead, behind = time.time_ns() + chance.choice([HOUR, DAY, 400 * DAY]), market.now() - 12 * HOUR
        if kind == "unreadable event":
            for each, own in self.markets.items():
                self.bad[each].append(Sent(own.now(), None, delivered=time.time()))
            self.producer.send(self.site.topic("events"), 0, b'{"type": "fi')
            return
        concerns, value = {
            "clock ahead": (symbol, tick(ahead, symbol, 50.0)),
            "clock behind": (symbol, tick(behind, symbol, 50.0)),
            "wrong clock of a stranger": (STRANGER, tick(chance.choice([ahead, behind]), STRANGER, 50.0)),
            "no price": (symbol, tick(market.now(), symbol, None)),
            "no time": (symbol, tick("soon", symbol, 50.0)),
            "not JSON": (None, chance.randbytes(40)),
            "absurd progress": (STRANGER, b""),
        }[kind]
        self.bad[name].append(sent := Sent(market.now(), concerns))
        headers = [(HEADER, b"9223372036854775807")] if kind == "absurd progress" else []
        self.producer.send(market.topic, market.homes[symbol], value, sent, headers=headers)


def _pause(process: int, seconds: float) -> None:
    os.kill(process, signal.SIGSTOP)
    time.sleep(seconds)
    os.kill(process, signal.SIGCONT)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("runs", nargs="*", default=list(RUNS))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--logs", type=Path, help="keep the workers' logs in this directory")
    options, sound = parser.parse_args(), True
    print("| Run | Book | Faults | Closes | Unlike the replay | Ticks | Lost | Lost, unflagged | Marked | Needlessly |")
    with running_cluster() as brokers:
        servers = ",".join(broker.address for broker in brokers.values())
        for run in options.runs:
            with TemporaryDirectory() as directory, Site(servers, options.logs or Path(directory)) as site:
                trial = Trial(site, brokers)
                results = trial.run(*RUNS[run], options.seed)
            for name, found in results.items():
                cells = run, name, trial.made.total(), found.closes, found.unequal or 0, found.ticks, found.lost
                marks = found.unflagged, f"{found.marked} of {found.figures}", dict(found.needless) or 0
                print("| " + " | ".join(map(str, (*cells, *marks))) + " |", flush=True)
                sound &= not found.unequal and not found.unflagged and (run != "calm" or not found.marked)
    raise SystemExit(not sound)


if __name__ == "__main__":
    main()
