"""A what-if over HTTP, from the command line and from Python, on one small book."""

import json
import time
from contextlib import closing
from http.client import HTTPConnection
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pytest
from jsonschema import Draft202012Validator
from typer.testing import CliRunner

from connectors.errors import InputError
from connectors.http.server import MAX_BODY_BYTES, RequestError
from connectors.http.settings import HttpSettings
from connectors.http.throttle import BURST, PER_SECOND, Throttle
from connectors.times import MINUTE, iso
from monitor import api
from monitor.cli import application
from monitor.config import load_config
from monitor.daemon.live import live_figures
from monitor.offline.history import first_start
from monitor.offline.inputs import Inputs
from monitor.offline.replay import replay
from monitor.status.board import Board, FeedStatus
from monitor.status.serve import serving
from tests.broker.daemons import wait_until
from tests.broker.site import book, in_batches, market, payload, simulated, toml

PORTFOLIOS = {
    "firm": {"limits": {"net": 1e6}},
    "the desk": {"parent": "firm", "quantities": {"AAA": 1000}, "limits": {"var": 1e4, "gross": 2e5}},
    "fund": {"parent": "firm", "exposures": {"BBB": 1e5}},
}
QUESTION = {"book": "us", "portfolio": "the desk", "trades": {"AAA": 1500}}
MINUTES = 80


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    directory = tmp_path_factory.mktemp("what-if")
    books = {"us": book(portfolios=PORTFOLIOS), "eu": book(), "quiet": book(live_every="0s")}
    (directory / "config.toml").write_text(f"books = {toml(books)}")
    (directory / "ticks.jsonl").write_bytes(payload(market(MINUTES)))
    return SimpleNamespace(config=directory / "config.toml", ticks=directory / "ticks.jsonl")


@pytest.fixture(scope="module")
def daemon(files):
    """Holds `us` and `quiet`, but not `eu`. `late` puts its clock forward."""
    config, running = load_config(files.config, {}), SimpleNamespace(late=0)
    board, engine = Board(config, lambda: time.time() + running.late), first_start(config, "us")
    for batch in in_batches(simulated(MINUTES)):
        for close in engine.process(batch):
            board.record(close)
    board.report_feed("quiet", FeedStatus())
    engine.config = engine.config.model_copy(update={"live_every": "1h"})
    http = HttpSettings(listen="127.0.0.1:0", token="s3cret")
    with (
        live_figures(engine, board.live("us"), None, False) as feed,
        serving(http, board, healthy=bool, ready=bool) as url,
    ):
        wait_until(lambda: board.live("us").what_if)
        running.url, running.feed = url, feed
        running.description = json.loads(send(url, "GET", "/v1/openapi.json")[1])
        yield running


@pytest.fixture
def ask(daemon):
    """Gives the status and the answer, having checked both against the served description."""

    def ask(path, body=None, **names):
        method, content = ("GET", None) if body is None else ("POST", body if type(body) is bytes else json.dumps(body))
        daemon.feed.observe((), 0)
        status, answer = send(daemon.url, method, path.format(**names), content)
        described = daemon.description["paths"][path][method.lower()]["responses"][str(status)]
        schema = described["content"]["application/json"]["schema"] | {"components": daemon.description["components"]}
        Draft202012Validator(schema).validate(json.loads(answer))
        return status, json.loads(answer)

    return ask


def send(url, method, path, body=None, token="s3cret"):
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=120)) as connection:
        connection.request(method, path, body, {"Authorization": f"Bearer {token}"})
        response = connection.getresponse()
        return response.status, response.read()


def command(*arguments, **environment):
    words = ["what-if", *map(str, arguments), "--portfolio", "the desk"]
    return CliRunner().invoke(application(), words, env=environment, catch_exceptions=False).stdout


def test_the_books_and_a_portfolio_are_as_described(ask):
    books = ask("/v1/books")[1]["books"]
    assert [(one["book"], one["active"], one.get("sequence")) for one in books] == [
        ("us", True, MINUTES - 1),
        ("eu", False, None),
        ("quiet", True, None),
    ]
    path = "/v1/books/{book}/portfolios/{name}"
    desk, firm = (ask(path, book="us", name=name)[1] for name in ("the%20desk", "firm"))
    assert (desk["parent"], firm["children"]) == ("firm", ["the desk", "fund"])
    assert desk["close"]["sequence"] == desk["live"]["sequence"] == MINUTES - 1
    assert [ask(path, book=name, name="desk")[0] for name in ("us", "asia", "eu", "quiet")] == [404, 404, 503, 200]


def test_a_what_if_scales_a_single_position_reaches_the_parent_and_changes_nothing(ask):
    status, answer = ask("/v1/what-if", QUESTION)
    before, after, (firm,) = answer["before"], answer["after"], answer["parents"]
    assert status == 200
    assert after["var"] == pytest.approx(2.5 * before["var"])
    assert [side["limits"][1]["state"] for side in (before, after)] == ["ok", "breached"]
    assert [part["var"] for part in after["contributions"]] == [pytest.approx(after["var"])]
    assert firm["after"]["net_exposure"] == pytest.approx(after["net_exposure"] + 1e5)
    assert ask("/v1/what-if", QUESTION)[1]["before"]["var"] == before["var"]


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"", 400, "a request is like"),
        (b"\xff", 400, "a request is like"),
        (b'{"portfolio": "fund", "trades": {"AAA": 1, "AAA": 2}}', 400, "AAA is given twice"),
        (b'{"portfolio": "fund", "trades": {"AAA": NaN}}', 400, "malformed"),
        (QUESTION | {"trade": {}}, 400, "unknown field `trade`"),
        (QUESTION | {"trades": {"AAA": "many"}}, 400, "Expected `float`"),
        (QUESTION | {"trades": {"AAA": 1e300}}, 400, "finite number of at most"),
        (QUESTION | {"trades": {"ZZZ": 1}}, 400, "ZZZ is not among the symbols"),
        (QUESTION | {"portfolio": "nobody"}, 404, "no portfolio nobody in book us"),
        ({"portfolio": "desk", "trades": {}}, 404, "say which book: eu, quiet"),
        ({"book": "eu", "portfolio": "desk", "trades": {}}, 503, "this worker does not hold book eu"),
        ({"book": "quiet", "portfolio": "desk", "trades": {}}, 409, "`live_every`"),
        pytest.param(b" " * 40 * MAX_BODY_BYTES, 413, f"{MAX_BODY_BYTES} bytes", id="large"),
    ],
)
def test_a_refusal_names_its_cause(ask, body, status, cause):
    found, answer = ask("/v1/what-if", body)
    assert found == status
    assert cause in answer["error"]


def test_every_route_needs_the_token_and_its_own_method(daemon):
    for path, methods in daemon.description["paths"].items():
        (method,) = methods
        assert send(daemon.url, method.upper(), path, token="wrong")[0] == 401
        assert send(daemon.url, "DELETE", path)[0] == 405
    assert send(daemon.url, "POST", "/v1/what-if", iter([b"{}"]))[0] == 411


def test_figures_that_are_no_longer_kept_up_are_degraded(daemon, ask):
    daemon.late = 2 * 3600
    try:
        live = ask("/v1/books/{book}/portfolios/{name}", book="us", name="fund")[1]["live"]
        after = ask("/v1/what-if", QUESTION)[1]["after"]
    finally:
        daemon.late = 0
    assert [(one["status"], "fallen behind" in one["reasons"][0]) for one in (live, after)] == [("degraded", True)] * 2


@pytest.mark.parametrize(("cost", "at_once", "in_a_second"), [(0, BURST, PER_SECOND), (1 / 8, 41, 2)])
def test_what_ifs_are_limited_in_number_and_in_time(cost, at_once, in_a_second):
    now = SimpleNamespace(wall=0.0, worked=0.0)
    throttle = Throttle(lambda: now.wall, lambda: now.worked)

    def admitted():
        for count in range(10 * BURST):
            try:
                with throttle.turn():
                    now.worked += cost
            except RequestError as error:
                return count, error.response.status, error.response.headers
        return None

    assert admitted() == (at_once, 429, {"Retry-After": "1"})
    now.wall += 1
    assert admitted()[0] == in_a_second


def test_the_command_says_the_same_of_a_daemon_and_of_its_files(daemon, files):
    trades = "--trade", "AAA=2000", "--trade", "AAA=-500"
    asked = json.loads(command("--url", daemon.url, *trades, "--json", TAILWATCH_HTTP__TOKEN="s3cret"))
    offline = json.loads(command(files.config, files.ticks, *trades, "--json"))
    for key in ("var", "es", "day_pnl", "gross_exposure"):
        assert offline["after"][key] == pytest.approx(asked["after"][key])
    assert asked["after"]["var"] == pytest.approx(2.5 * asked["before"]["var"])
    text = command(files.config, files.ticks, *trades)
    assert all(words in text for words in ("us/the desk", "us/firm", f"{asked['after']['var']:,.0f}", "% breached"))
    with pytest.raises(InputError, match="wants its HTTP token"):
        command("--url", daemon.url, *trades)
    with pytest.raises(InputError, match="does not hold book eu"):
        api.what_if(url=daemon.url, token="s3cret", book="eu", portfolio="desk", trades={})


def test_a_saved_state_takes_the_fills_since_and_stays_as_it_is(files, tmp_path):
    replay(load_config(files.config, {}), Inputs([files.ticks]), tmp_path / "out", tmp_path / "state")
    saved = (tmp_path / "state" / "us.state").read_bytes()
    fill = {"timestamp": iso(market(MINUTES)[-1][0] + MINUTE), "portfolio": "the desk", "id": "1", "symbol": "AAA"}
    events = pd.DataFrame([fill | {"type": "fill", "quantity": 1500, "price": 100}])
    asked = api.what_if(files.config, state=tmp_path / "state", **QUESTION)
    filled = api.what_if(files.config, state=tmp_path / "state", events=events, **QUESTION)
    gross = [one.figures["gross_exposure"]["the desk", when] for one, when in ((asked, "after"), (filled, "before"))]
    assert gross[0] == pytest.approx(gross[1])
    assert asked.limits["state"]["the desk", "after", "gross"] == "breached"
    assert asked.contributions["exposure"]["firm", "after", "BBB"] == 1e5
    assert (tmp_path / "state" / "us.state").read_bytes() == saved


def test_a_replay_in_python_has_the_live_figure_that_a_what_if_foretold(files):
    price = [price for _, symbol, price in market(MINUTES) if symbol == "AAA"][-1]
    fill = {"type": "fill", "timestamp": iso(market(MINUTES)[-1][0]), "portfolio": "the desk", "id": "1"}
    events = pd.DataFrame([fill | {"symbol": "AAA", "quantity": 1500, "price": price}])
    result = api.replay(files.config, files.ticks, events=events, live="30m")
    (figure,) = result.live.query("cause == 'fill' and portfolio == 'the desk'").itertuples()
    foretold = api.what_if(files.config, files.ticks, **QUESTION).figures.loc["the desk", "after"]
    np.testing.assert_allclose([figure.var, figure.day_pnl], [foretold["var"], foretold["day_pnl"]])
    assert figure.gross_use == figure.gross_exposure / 2e5
    assert result.limits[["name", "state", "as_of"]].to_numpy().tolist() == [["gross", "breached", figure.as_of]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--trade", "AAA=1"], "give --url"),
        (["CONFIG", "--trade", "AAA=1"], "no past to go on"),
        (["CONFIG", "--trade", "AAA=1,000"], "a plain number"),
        (["CONFIG", "--trade", "1000"], "a symbol and"),
        (["CONFIG", "--trade", "AAA=1", "--state", "nowhere"], "holds no state of book us"),
        (["--trade", "AAA=1", "--url", "ftp://"], "an address is like"),
    ],
)
def test_bad_usage_is_refused(files, arguments, cause):
    with pytest.raises(InputError, match=cause):
        command(*(files.config if word == "CONFIG" else word for word in arguments))
