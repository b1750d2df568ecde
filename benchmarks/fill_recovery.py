"""Kill the daemon again and again during a stream of fills, and count the fills that were lost or doubled.

A simulated minute of ticks and fills is sent every 0.7 s, whether or not a daemon runs. One fill in ten is sent again
some minutes later, and one in twenty is cancelled. Each daemon gets SIGKILL within two seconds of its first close or,
one in four, of taking up the book.

Every close is then set against a plain ledger, and against a replay of the same input. A fill that is to stand
carries a huge fee, so that a live figure's `day_pnl` says how many it holds: that count must never go back.
"""

import argparse
import json
import threading
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from connectors.kafka.produce.writing import Record, Writer
from connectors.times import HOUR, MINUTE, SECOND, iso
from tests.broker.faults import ANY_FEE, allow_any_fee
from tests.broker.server import running_broker
from tests.broker.site import START, SYMBOLS, Site, book, market, payload, temporary_site
from tests.broker.trials import wait_for_close

MIDNIGHT = START + 2 * HOUR
MINUTES = 1400
"""At most, so that all lie in one day."""
FILLS_A_MINUTE = 20
FEE = 1e9
DESKS = ("a", "b", "c")


class Stream:
    def __init__(self) -> None:
        self.ticks: list[list[tuple[int, str, float]]] = [[] for _ in range(MINUTES)]
        # No two ticks share a stamp, since cleaning would merge them, and the ledger does not.
        for tick in market(MINUTES, start=MIDNIGHT, step=1000):
            self.ticks[(tick[0] - MIDNIGHT - 1) // MINUTE].append(tick)
        self.events: dict[int, list[dict]] = defaultdict(list)
        self.trades: dict[int, list[tuple[str, str, int]]] = defaultdict(list)
        random = np.random.default_rng(1)
        for minute in range(1, MINUTES):
            for number, second in enumerate(sorted(random.integers(1, 60, FILLS_A_MINUTE).tolist())):
                desk, symbol = str(random.choice(DESKS)), str(random.choice(SYMBOLS))
                quantity, fate = int(random.integers(1, 500) * random.choice([-1, 1])), random.random()
                keys = {"type": "fill", "portfolio": desk, "id": f"{minute}-{number}"}
                fill = keys | {
                    "timestamp": _stamp(minute, second),
                    "symbol": symbol,
                    "quantity": quantity,
                    "price": 100,
                }
                self.events[minute].append(fill := fill | {"fee": FEE * (fate >= 0.05)})
                self.trades[minute].append((desk, symbol, quantity))
                later = minute + int(random.integers(1, 10))
                if fate < 0.05:
                    self.events[later].append(keys | {"timestamp": _stamp(later, 1), "cancel": True})
                    self.trades[later].append((desk, symbol, -quantity))
                elif fate < 0.15:
                    self.events[later].append(fill)

    def send(self, site: Site, stop: threading.Event) -> int:
        """Gives the minutes that were sent."""
        with site.cluster.producer() as producer:
            writer = Writer(site.cluster, producer)
            for minute in range(MINUTES):
                writer.write(
                    Record(site.topic("events"), None, json.dumps(one).encode()) for one in self.events[minute]
                )
                writer.write([Record(site.topic("ticks"), None, payload(self.ticks[minute]))])
                if stop.wait(0.7):
                    return minute + 1
        raise SystemExit("the stream ended before the last kill")

    def ledger(self, closes: int) -> list[dict[tuple[str, str], float]]:
        """After each close, the money in each position."""
        units: dict[tuple[str, str], int] = defaultdict(int)
        prices, found = {}, []
        for minute in range(closes):
            prices |= {symbol: price for _, symbol, price in self.ticks[minute]}
            for desk, symbol, quantity in self.trades[minute]:
                units[desk, symbol] += quantity
            found.append({key: count * prices[key[1]] for key, count in units.items()})
        return found


def _stamp(minute: int, second: int) -> str:
    return iso(MIDNIGHT + minute * MINUTE + second * SECOND)


def trial(site: Site, kills: int) -> bool:
    portfolios = {"firm": {}} | {desk: {"parent": "firm", "quantities": {}} for desk in DESKS}
    site.configure({"us": book(portfolios=portfolios)}, tick_partitions=1, idle_after="1h").create_topics()
    allow_any_fee()
    stream, stop, random = Stream(), threading.Event(), np.random.default_rng(2)
    with ThreadPoolExecutor(1) as thread:
        sending = thread.submit(stream.send, site, stop)
        try:
            for number in range(kills):
                (daemon := site.start(*ANY_FEE)).wait_for("closed" if number % 4 else "took up")
                time.sleep(2 * random.random())
                daemon.kill()
        finally:
            stop.set()
    minutes = sending.result()
    events = [one for minute in range(minutes) for one in stream.events[minute]]
    standing = len({one["id"] for one in events if one.get("fee")})

    wait_for_close(site.start(*ANY_FEE), minutes - 1)
    time.sleep(5)
    firm = (one for one in site.messages("live") if one["portfolio"] == "firm" and one["status"] != "degraded")
    live = [round(-one["day_pnl"] / FEE) for one in firm]
    risk, ledger = site.messages("risk"), stream.ledger(minutes - 1)
    wrong = 0
    for message in (one for one in risk if one["portfolio"] in DESKS):
        held = (money for (desk, _), money in ledger[message["sequence"] - 1].items() if desk == message["portfolio"])
        wrong += not np.isclose(message["gross_exposure"], sum(map(abs, held)), rtol=1e-9)
    (path := site.directory / "events.jsonl").write_text("\n".join(map(json.dumps, events)))
    replayed = site.replayed(site.file([tick for ticks in stream.ticks[:minutes] for tick in ticks]), events=[path])
    same = site.published() == {key: values[: minutes - 1] for key, values in replayed.items()}
    backwards = sum(later < earlier for earlier, later in pairwise(live))
    print(f"{kills} kills, {minutes - 1} closes, {len(events)} fills, repeats and cancels")
    print(f"Portfolio closes that differ from the ledger: {wrong}. The same bytes as a replay: {same}")
    print(f"Standing fills in the last live figure: {live[-1]} of {standing}")
    print(f"Live figures, not degraded, with fewer fills than the one before: {backwards} of {len(live)}")
    return same and not wrong and not backwards and live[-1] == standing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    kills = parser.parse_args().kills
    with running_broker() as broker, temporary_site(broker) as site:
        raise SystemExit(not trial(site, kills))


if __name__ == "__main__":
    main()
