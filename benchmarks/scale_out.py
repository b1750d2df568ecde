"""Two workers against one, on a backlog of four books that each have a tick topic of their own.

Ticks come 500 a message and are measured by the default estimator; the model is `ewma`, so this is the rate of
reading and measuring. The broker runs on the same machine, and takes its share of the processors.
"""

import argparse
import signal
import time

from connectors.times import MINUTE, SECOND
from monitor.offline.feed import send
from tests.broker import trials
from tests.broker.server import running_broker
from tests.broker.site import START, Site, book, in_batches, simulated, temporary_site

BOOKS, SYMBOLS_A_BOOK, TICKS_A_MINUTE = 4, 8, 5000
WARM_UP = 2


def ticks_a_second(site: Site, workers: int, minutes: int) -> float:
    symbols = [f"S{number:02}" for number in range(BOOKS * SYMBOLS_A_BOOK)]
    prefix = site.configure().topic("ticks")
    books = {f"b{number}": book(symbols[number::BOOKS], tick_topics=[f"{prefix}.{number}"]) for number in range(BOOKS)}
    for keys in books.values():
        del keys["estimator"]
    site.configure(books, session_timeout="5m").create_topics()
    ticks = simulated(WARM_UP + minutes, symbols, TICKS_A_MINUTE, step=SECOND // 1000)
    cut = int(ticks.time.searchsorted(START + WARM_UP * MINUTE, "right"))

    daemons = [site.start() for _ in range(workers)]
    trials.wait_until_shared(site, daemons)
    send(site.config, in_batches(ticks.take(slice(cut))))
    trials.wait_for_all(site, daemons, WARM_UP)
    # Suspended, so that they find the whole backlog at once and do not compete with its sender.
    for daemon in daemons:
        daemon.process.send_signal(signal.SIGSTOP)
    send(site.config, in_batches(ticks.take(slice(cut, None))))
    started = time.time()
    for daemon in daemons:
        daemon.process.send_signal(signal.SIGCONT)
    trials.wait_for_all(site, daemons, WARM_UP + minutes)
    return (len(ticks) - cut) / (max(daemon.time_of("closed") for daemon in daemons) - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=30, help="of 160,000 ticks each")
    minutes, rates = parser.parse_args().minutes, []
    print("| Workers | Ticks a second | Against one |\n|--:|--:|--:|")
    with running_broker() as broker:
        for workers in (1, 2):
            with temporary_site(broker) as site:
                rates.append(ticks_a_second(site, workers, minutes))
            print(f"| {workers} | {rates[-1]:,.0f} | {rates[-1] / rates[0]:.2f}x |", flush=True)


if __name__ == "__main__":
    main()
