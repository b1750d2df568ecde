"""The daemon's loop on Compose's book, watched by a real Prometheus and Alertmanager with the shipped rules."""

import json
import re
import socket
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, HTTPServer
from string import Template
from types import SimpleNamespace
from urllib.error import URLError
from urllib.parse import urlencode

import numpy as np
import pytest
import yaml

from connectors.schema.ticks import Ticks
from connectors.simulator import CYCLE, SimulatedFeed, SimulatedMarket
from connectors.streams import InputBatch
from connectors.times import MINUTE
from monitor.config import load_config
from monitor.daemon.loop import BookTransport, follow
from monitor.daemon.service import service
from monitor.engine.book import open_book
from tests.monitor.status.closes import fetch, scrape
from tests.support import ROOT, program

DEPLOY = ROOT / "deploy"
START = 60_000 * CYCLE * MINUTE
WARM = 155
# For the panel of Greeks. The simulator has no index of volatility, so a price stands in for one.
PUT = """
[books.simulated.instruments.PUT]
kind = "option"
underlying = "INDEX"
right = "put"
strike = 100
expiry = "2090-01-01"
volatility = "OIL"

[books.simulated.portfolios.put]
quantities = { PUT = 10 }
"""


def eventually(probe, seconds=300):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(URLError, ConnectionError):
            if result := probe():
                return result
        time.sleep(0.25)
    pytest.fail(f"nothing came of {probe.__qualname__} in {seconds} s")


@dataclass
class FeedWithStrangers:
    feed: SimulatedFeed
    strangers: list[tuple[str, ...]] = field(default_factory=list)

    def __iter__(self):
        for batch in self.feed:
            yield batch
            if self.strangers:
                size = len(names := self.strangers.pop())
                ticks = Ticks(names, np.full(size, batch.watermark), np.arange(size, dtype=np.int32), np.ones(size))
                yield InputBatch(ticks, batch.watermark)


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    overrides = {
        "TAILWATCH_HTTP__LISTEN": "127.0.0.1:0",
        "TAILWATCH_BOOKS__SIMULATED__MODELS": '["ewma", "caw", "ms-wmsv"]',
    }
    (path := tmp_path_factory.mktemp("book") / "tailwatch.toml").write_text(
        (DEPLOY / "tailwatch.toml").read_text() + PUT
    )
    config = load_config(path, overrides)
    market = SimulatedMarket(config.books["simulated"].symbols, MINUTE, config.seed)
    feed = FeedWithStrangers(SimulatedFeed(market, START, lambda now: max(START + WARM * MINUTE, now + MINUTE // 10)))
    with service(config) as running, ThreadPoolExecutor(1) as thread:
        loop = thread.submit(follow, open_book(config, "simulated"), BookTransport(feed), running.board, running.stop)
        try:
            eventually(lambda: loop.done() or scrape(running.url).get(("book_sequence", "simulated"), 0) > WARM)
            yield SimpleNamespace(url=running.url, feed=feed)
        finally:
            running.stop.set()
        loop.result()


@contextmanager
def webhook(received):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.extend(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"])
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@contextmanager
def on_loopback(name, directory, configuration, *flags):
    (directory / f"{name}.yml").write_text(yaml.safe_dump(configuration))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [program(name), f"--config.file={name}.yml", f"--web.listen-address={address}", *flags]
    with subprocess.Popen(command, cwd=directory) as process:
        try:
            eventually(lambda: fetch(f"http://{address}/-/ready"), 60)
            yield address
        finally:
            process.kill()


@pytest.fixture(scope="module")
def watchers(daemon, tmp_path_factory):
    directory, received = tmp_path_factory.mktemp("prometheus"), []
    with ExitStack() as stack:
        routing = {
            "route": {"receiver": "desk", "group_wait": "0s", "group_by": ["..."]},
            "receivers": [{"name": "desk", "webhook_configs": [{"url": stack.enter_context(webhook(received))}]}],
        }
        flags = ("--cluster.listen-address=", "--storage.path=alerts")
        alertmanager = stack.enter_context(on_loopback("prometheus-alertmanager", directory, routing, *flags))
        scraping = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text()) | {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(DEPLOY / "prometheus" / "alerts.yml")],
            "alerting": {"alertmanagers": [{"static_configs": [{"targets": [alertmanager]}]}]},
        }
        scraping["scrape_configs"][0]["static_configs"] = [{"targets": [daemon.url.removeprefix("http://")]}]
        flags = ("--storage.tsdb.path=series", "--rules.alert.resend-delay=1s")
        prometheus = stack.enter_context(on_loopback("prometheus", directory, scraping, *flags))

        def query(expression):
            answer = json.loads(fetch(f"http://{prometheus}/api/v1/query?{urlencode({'query': expression})}"))
            return [series for series in answer["data"]["result"] if series["value"][1] != "NaN"]

        eventually(lambda: query("increase(tailwatch_close_duration_seconds_count[1m]) > 0"), 90)
        yield SimpleNamespace(alerts=received, query=query)


def test_a_limit_breach_reaches_a_webhook(watchers):
    def breaches():
        return [alert for alert in watchers.alerts if alert["labels"]["alertname"] == "TailwatchLimitBreached"]

    summaries = {alert["annotations"]["summary"] for alert in eventually(breaches, 60)}
    assert summaries == {"The VaR of simulated/over-limit is over its limit."}


@pytest.mark.parametrize("name", ["risk", "operations"])
def test_every_query_of_every_panel_returns_data(watchers, name):
    dashboard = json.loads((DEPLOY / "grafana" / "dashboards" / f"{name}.json").read_text())
    chosen = {"__rate_interval": "1m"}
    for variable in (each for each in dashboard["templating"]["list"] if each["type"] == "query"):
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        chosen[variable["name"]] = watchers.query(Template(series).substitute(chosen))[0]["metric"][label]
    queries = [
        Template(target["expr"]).substitute(chosen | ({"portfolio": "put"} if "_greek{" in target["expr"] else {}))
        for panel in dashboard["panels"]
        for target in panel["targets"]
    ]
    assert len(queries) >= len(dashboard["panels"]) > 10
    assert [query for query in queries if not watchers.query(query)] == []


def test_every_metric_that_an_alert_reads_exists(watchers):
    names = set(re.findall(r"tailwatch_\w+", (DEPLOY / "prometheus" / "alerts.yml").read_text()))
    assert {name for name in names if watchers.query(name)} == names != set()


def test_promtool_passes_a_running_daemons_metrics(daemon):
    text = fetch(f"{daemon.url}/metrics")
    result = subprocess.run([program("promtool"), "check", "metrics"], input=text, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_ten_thousand_unknown_symbols_add_no_series(daemon):
    before = scrape(daemon.url)
    daemon.feed.strangers.append(tuple(f"X{number}" for number in range(10_000)))
    eventually(lambda: scrape(daemon.url)["ticks_total", "simulated", "unknown_symbol"] == 10_000, 60)
    assert scrape(daemon.url).keys() == before.keys()
