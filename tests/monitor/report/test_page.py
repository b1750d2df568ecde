"""The live page and the report, in a real browser."""

import json
from contextlib import ExitStack

import pytest
from msgspec.structs import replace
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

from connectors.http.settings import HttpSettings
from connectors.schema.messages import ChildContribution, LimitUse
from monitor.offline.evaluation.summary import summarise
from monitor.report import write_report
from monitor.status.board import Board, FeedStatus
from monitor.status.serve import serving
from tests.browser import chromium, resize
from tests.monitor.status.closes import close_of, configuration, live_message

HOSTILE = ("<script>", "</script><script>window.attacked=1</script>", "<img src=x onerror=window.attacked=1>", "<!--")


@pytest.fixture(scope="module")
def shared_browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def browser(shared_browser):
    shared_browser.get("about:blank")
    shared_browser.get_log("browser")
    resize(shared_browser, 1280)
    return shared_browser


def text(browser, identifier):
    return browser.find_element(By.ID, identifier).text


def wait_for(browser, identifier, words):
    WebDriverWait(browser, 60, 0.1).until(lambda _: words in text(browser, identifier))


def live(board, **settings):
    return serving(HttpSettings(listen="127.0.0.1:0", **settings), board, healthy=bool, ready=bool)


def open_report(browser, directory, closes, config):
    messages = [message for close in closes for message in close.messages]
    for topic in ("risk", "covariance", "realized"):
        lines = (message.encode() + b"\n" for message in messages if message.topic == topic)
        (directory / f"{topic}.jsonl").write_bytes(b"".join(lines))
    counts = {"ticks": {"us": {"accepted": 12345, "late": 7}}, "rejected": {}}
    (directory / "summary.json").write_text(json.dumps(summarise(directory) | counts))
    write_report(directory, config)
    browser.get((directory / "report.html").as_uri())


def assert_sound(browser):
    """No error or refused request, nothing fetched from elsewhere, and no undefined value put into words."""
    assert browser.get_log("browser") == []
    fetched = browser.execute_script("return performance.getEntriesByType('resource').map((entry) => entry.name)")
    assert all(address.startswith("http://127.0.0.1:") for address in fetched)
    words = browser.find_element(By.TAG_NAME, "body").text
    assert not any(slip in words for slip in ("NaN", "undefined", "null", "[object"))


def test_the_report_tells_the_story_of_a_replay(browser, tmp_path):
    config = configuration()
    closes = [
        close_of(config, n, var=1200 if n > 95 else 800, pnl=-900 if n in (20, 70) else 50) for n in range(1, 102)
    ]
    open_report(browser, tmp_path, closes, config)
    assert text(browser, "verdict") == (
        "Over the next day, desk has a 1% chance of losing more than 1,200. That is over its limit of 1,000."
    )
    assert "2 breaches in 100 forecasts; about 1 would be expected" in text(browser, "outcomes-note")
    assert "99%, 1 day green 2 in 100 1 " in text(browser, "backtests")
    assert "Ticks accepted 12,345\nTicks left out: late 7" in text(browser, "feed")
    for chart in ("outcomes", "weights", "volatilities", "correlations", "turbulence"):
        canvas = browser.find_element(By.CSS_SELECTOR, f"#{chart} canvas")
        painted = (
            "const c = arguments[0]; return c.getContext('2d').getImageData(0, 0, c.width, c.height).data.some(Boolean)"
        )
        assert browser.execute_script(painted, canvas), chart
    assert_sound(browser)


@pytest.mark.parametrize("width", [1280, 375])
def test_names_from_the_input_stay_text_and_fit(browser, tmp_path, width):
    config = configuration(symbols=HOSTILE, portfolios=(HOSTILE[2], "__proto__", "w" * 128))
    closes, board = [close_of(config, n, status="degraded") for n in (1, 2, 3)], Board(config)
    for close in closes:
        board.record(close, 0.1)
    resize(browser, width)
    with live(board) as url:
        for visit in (lambda: open_report(browser, tmp_path, closes, config), lambda: browser.get(url)):
            visit()
            assert all(name in text(browser, "contributions") for name in HOSTILE)
            assert all(name in text(browser, "volatilities") for name in HOSTILE)
            assert "stale price for <script>" in text(browser, "verdict")
            assert browser.execute_script("return [window.attacked, document.images.length]") == [None, 0]
            assert browser.execute_script("return document.documentElement.scrollWidth") == width
            assert_sound(browser)


def test_the_live_page_follows_the_daemon_and_says_when_it_is_gone(browser):
    config = configuration(portfolios=("desk", "fund"), books=("us", "eu"))
    board = Board(config)
    board.report_feed("us", FeedStatus(lag=42))
    board.live("us").record([live_message("fund")], [-77.0])
    with ExitStack() as daemon:
        url = daemon.enter_context(live(board, token="s3cret"))
        browser.get(url.replace("//", "//anyone:s3cret@"))
        assert "Waiting for the first interval" in text(browser, "notice")
        board.record(close_of(config, 1, var=None, status="warming_up"), 0.1)
        wait_for(browser, "verdict", "desk has no VaR")
        board.record(close_of(config, 2, var=654), 0.1)
        browser.execute_script("document.querySelector('button[value=fund]').click()")
        wait_for(browser, "verdict", "fund has a 1% chance of losing more than 654")
        assert "77 since that close" in text(browser, "tiles")
        assert "Records waiting to be read 42" in text(browser, "feed")
        Select(browser.find_element(By.ID, "book")).select_by_value("eu")
        wait_for(browser, "notice", "not running this book")
        assert_sound(browser)
        daemon.close()
        wait_for(browser, "notice", "not answering")


def test_live_figures_and_limits_are_shown_before_any_close_and_follow_at_once(browser):
    config = configuration(portfolios=[f"p{number}" for number in range(150)])
    board = Board(config)
    status = board.live("us")
    status.parents = dict.fromkeys(config.books["us"].portfolios) | {"p149": "p1"}
    status.record([live_message(name, var=2000.0 - place) for place, name in enumerate(status.parents)], [0.0] * 150)
    with live(board) as url:
        browser.get(f"{url}/#portfolio=p149")
        for use, state in ((0.5, "ok"), (0.85, "warning"), (1.25, "breached")):
            status.record([live_message("p149", limits=[LimitUse("daily_loss", 400.0, use, state)])], [0.0])
            wait_for(browser, "now-limits", f"Day's loss {state} {use:.0%}")
        assert "part of p1" in text(browser, "now-heading")
        browser.execute_script("document.querySelector('button[value=p0]').click()")
        wait_for(browser, "now-heading", "p0 now")
        assert text(browser, "portfolios").startswith("The 100 that most need attention, of 150.")
        names = browser.execute_script("return [...document.querySelectorAll('td button')].map((link) => link.value)")
        assert names[:4] == ["p0", "p1", "p149", "p2"]
        assert_sound(browser)


def test_the_report_has_the_limits_and_the_children_of_the_last_close(browser, tmp_path):
    config = configuration(portfolios=("firm", "desk"))
    closes = [close_of(config, n) for n in (1, 2)]
    limits, children = [LimitUse("net", 5e6, 0.9, "warning")], [ChildContribution("desk", 321.0, 400.0)]
    firm, desk = closes[-1].risk
    closes[-1].risk[:] = replace(firm, limits=limits, children=children), replace(desk, parent="firm")
    open_report(browser, tmp_path, closes, config)
    assert "Net warning 90%\n5,000,000" in text(browser, "limits")
    assert "desk 800 321\n400" in text(browser, "children")
    assert_sound(browser)


def test_five_hundred_symbols_make_a_small_page(browser, tmp_path):
    config = configuration(symbols=[f"S{number}" for number in range(500)])
    open_report(browser, tmp_path, [close_of(config, n) for n in (1, 2)], config)
    assert (tmp_path / "report.html").stat().st_size < 400_000
    assert "490 more" in text(browser, "contributions")
    assert "S499 500%" in text(browser, "most-volatile")
    browser.find_element(By.CSS_SELECTOR, "#correlations canvas").click()
    assert text(browser, "correlations").endswith((": 0.25", ": 1.00"))
    assert_sound(browser)
