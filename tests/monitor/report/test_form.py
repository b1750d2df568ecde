"""The what-if form, in a real browser, on a real book behind a token."""

import pytest
from selenium.webdriver.common.by import By

from monitor.config import parse_config
from monitor.daemon.live import live_figures
from monitor.offline.history import first_start
from monitor.status.board import Board
from tests.broker.daemons import wait_until
from tests.broker.site import book, in_batches, simulated
from tests.monitor.report.pages import HOSTILE, click, download, live, rows, text, wait_for

DESK, FIRM, CASH = HOSTILE[2], "=1+1", "<b>=2+2"


@pytest.fixture(scope="module")
def daemon():
    portfolios = {DESK: {"parent": FIRM, "quantities": {"AAA": 1000}}, FIRM: {"limits": {"gross": 1e6}}}
    keys = {"instruments": {CASH: {"kind": "cash"}}, "scenarios": {"crash": {"shocks": {"AAA": -0.1}}}}
    config = parse_config({"books": {"us": book(portfolios=portfolios, live_every="1h", **keys)}})
    board, engine = Board(config), first_start(config, "us")
    for batch in in_batches(simulated(40)):
        for close in engine.process(batch):
            board.record(close)
    with live_figures(engine, board.live("us"), None, False), live(board, token="s3cret") as url:
        wait_until(lambda: board.live("us").what_if)
        yield url.replace("//", "//anyone:s3cret@"), board.live("us").what_if


@pytest.fixture
def ask(browser, daemon):
    browser.get(daemon[0])
    click(browser, "#portfolios tr:nth-child(3) a")
    wait_for(browser, "what-if-note", f"Try trades in {DESK}")
    click(browser, "#another")

    def ask(*entries):
        for field, entry in zip(browser.find_elements(By.CSS_SELECTOR, "#trades input"), entries, strict=False):
            field.clear()
            field.send_keys(entry)
        click(browser, "#ask")

    return ask


def test_it_shows_the_answer_of_the_book_with_the_limits_of_parents(browser, daemon, ask, tmp_path):
    ask("AAA", "20,000", CASH, "-500")
    wait_for(browser, "what-if", f"Over a limit afterwards: {FIRM} (Gross)")
    expected = daemon[1](DESK, {"AAA": 20_000, CASH: -500})
    assert f"Exposure: {CASH} 0 -500 -500" in rows(browser, "what-if")
    found = {row["Figure"]: row for row in download(browser, "what-if", tmp_path)}
    for side, (own, parent) in (("Before", expected.before), ("After", expected.after)):
        assert float(found["VaR"][side]) == own.var
        assert float(found["Stress: crash"][side]) == own.stress[0].pnl
        assert float(found[f"'{FIRM}: Gross limit of 1,000,000"][side]) == parent.limits[0].use
    assert browser.execute_script("return [window.attacked, document.images.length]") == [None, 0]
    assert CASH in browser.execute_script("return [...document.querySelector('datalist').options].map((o) => o.value)")
    assert browser.get_log("browser") == []

    click(browser, "#now-heading a")
    wait_for(browser, "what-if-note", f"Try trades in {FIRM}")
    assert text(browser, "what-if") == ""


def test_it_says_what_is_wrong_with_a_trade(browser, ask):
    ask("AAA", "1,5")
    wait_for(browser, "what-if", "the amount of AAA must be a number")
    ask(HOSTILE[0], "1")
    wait_for(browser, "what-if", f"{HOSTILE[0]} is not among the symbols of book us")
