"""Which of the shipped alerts real Prometheus fires for each accident, with the shipped waiting times.

python -m benchmarks.streams.alerts

Each case is a warm one-minute book with a live producer and a tick topic of its own. It takes about five minutes.
"""

import json
import os
import re
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from benchmarks.streams.audit import book
from benchmarks.streams.producer import LiveProducer, Market, tick
from connectors.kafka.progress import HEADER
from connectors.times import HOUR, MINUTE
from tests.broker import trials
from tests.broker.daemons import wait_until
from tests.broker.server import running_broker
from tests.broker.site import Site, temporary_site
from tests.deploy.test_prometheus import on_loopback
from tests.monitor.status.closes import fetch
from tests.support import ROOT

WATCH_SECONDS = 200
EXPECTED = {
    "nothing": None,
    "stranger-ahead": None,
    "stranger-delayed": None,
    "own-ahead": "CloseLacksInput",
    "own-delayed": "FigureOld",
    "absurd-progress": "CloseLacksInput",
    "unreadable": "InputUnusable",
    "topic-deleted": "BookNotRunning",
    "topic-replaced": "InputGap",
    "events-replaced": "InputGap",
}
OF_THE_MARKET = {"LossBeyondVar", "BacktestRed"}
"""A random walk fires these by chance."""


def main() -> None:
    with running_broker() as broker, ExitStack() as stack:
        shared, apart = (stack.enter_context(temporary_site(broker)) for _ in range(2))
        markets, producer = {}, LiveProducer(broker.address)
        for site, names in ((shared, [*EXPECTED][:-1]), (apart, [*EXPECTED][-1:])):
            prefix = site.configure().topic("ticks")
            books = {name: book(["AAA", "BBB"], f"{prefix}.{name}") for name in names}
            site.configure(books, tick_partitions=2, idle_after="5s", session_timeout="10s").create_topics()
            markets |= {name: Market(f"{prefix}.{name}", {"AAA": 0, "BBB": 0, "OTHER": 1}) for name in names}
        markets["stranger-delayed"].delays["OTHER"] = 15 * MINUTE
        markets["own-delayed"].delays["BBB"], markets["own-delayed"].homes["BBB"] = 15 * MINUTE, 1
        for market in markets.values():
            producer.backfill(market, 90)
        markets["topic-deleted"].stopped = markets["topic-replaced"].stopped = markets["unreadable"].stopped = True
        stack.enter_context(producer.running(list(markets.values())))

        trials.wait_for_all(shared, [first := shared.start()], 70)
        first.stop()
        _delete(shared, markets["topic-replaced"].topic)
        again = Market(markets["topic-replaced"].topic, markets["topic-replaced"].homes)
        stack.enter_context(LiveProducer(broker.address).running([again]))
        daemons = [shared.start(), apart.start()]
        for daemon in daemons:
            daemon.wait_until(lambda daemon=daemon: daemon.get("/readyz")[0] == 200)

        targets = [re.search(r"[\d.]+:\d+", daemon.wait_for("serving")["message"])[0] for daemon in daemons]
        scraping = {
            "global": {"scrape_interval": "5s", "evaluation_interval": "5s"},
            "rule_files": [str(ROOT / "deploy" / "prometheus" / "alerts.yml")],
            "scrape_configs": [{"job_name": "tailwatch", "static_configs": [{"targets": targets}]}],
        }
        directory = Path(stack.enter_context(TemporaryDirectory()))
        prometheus = stack.enter_context(on_loopback("prometheus", directory, scraping, "--log.level=error"))

        started, now = time.monotonic(), time.time_ns()
        producer.send(markets["stranger-ahead"].topic, 0, tick(now + HOUR, "OTHER", 50.0))
        producer.send(markets["own-ahead"].topic, 0, tick(now + HOUR, "AAA", 50.0))
        absurd = [(HEADER, b"9223372036854775807")]
        producer.send(markets["absurd-progress"].topic, 0, tick(now, "AAA", 100.0), headers=absurd)
        for _ in range(5000):
            producer.send(markets["unreadable"].topic, 0, b"\x00\x00\x00\x00\x01\x06AAA\x80\x01")
        _delete(shared, markets["topic-deleted"].topic, again=False)
        _delete(apart, apart.topic("events"))

        fired: dict[str, dict[str, float]] = defaultdict(dict)
        while (seconds := time.monotonic() - started) < WATCH_SECONDS:
            for alert in json.loads(fetch(f"http://{prometheus}/api/v1/alerts"))["data"]["alerts"]:
                name = alert["labels"]["alertname"].removeprefix("Tailwatch")
                if alert["state"] == "firing" and name not in OF_THE_MARKET:
                    fired[alert["labels"].get("book", "")].setdefault(name, seconds)
            time.sleep(1)
    print("| Case | Alerts, and the seconds until each fired |\n|---|---|")
    for case in EXPECTED:
        print(f"| {case} | {', '.join(f'{name} {at:.0f}' for name, at in fired[case].items()) or 'none'} |")
    raise SystemExit(not all(alert in fired[case] if alert else not fired[case] for case, alert in EXPECTED.items()))


def _delete(site: Site, topic: str, again: bool = True) -> None:
    with site.cluster.admin() as admin:
        admin.delete_topics([topic])
        wait_until(lambda: topic not in admin.list_topics())
    if again:
        site.create_topics()


if __name__ == "__main__":
    main()
