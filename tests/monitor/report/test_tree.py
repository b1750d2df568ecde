"""The tree of portfolios, in a real browser, with a thousand of them."""

from urllib.parse import urlencode

import pytest
from selenium.webdriver.common.by import By

from connectors.schema.messages import LimitUse
from monitor.status.board import Board
from tests.monitor.report.pages import (
    HOSTILE,
    assert_sound,
    click,
    download,
    live,
    rows,
    text,
    wait_for,
    wait_until,
)
from tests.monitor.status.closes import close_of, configuration, live_message

ODD = f"=1+1 &#{HOSTILE[2]}"
DESKS = [f"desk{number}" for number in range(9)]
TRADERS = [*(f"p{number}" for number in range(989)), ODD]
PARENTS = dict.fromkeys(DESKS, "firm") | {name: DESKS[place // 110] for place, name in enumerate(TRADERS)}
CONFIG = configuration(portfolios=[*TRADERS, *DESKS, "firm"], parents=PARENTS, live_every="1h")


@pytest.fixture
def desk(browser):
    """Each portfolio's live VaR is its place in the configuration, from 1."""
    board, names = Board(CONFIG), CONFIG.books["us"].portfolios
    board.record(close_of(CONFIG))
    board.live("us").record([live_message(name, var=place + 1.0) for place, name in enumerate(names)], [0.0] * 1000)
    board.live("us").begin(CONFIG.books["us"])
    with live(board) as url:
        yield url, board.live("us")
        assert_sound(browser)
        browser.get("about:blank")


def names(browser):
    return browser.execute_script("return [...document.querySelectorAll('#portfolios a')].map((link) => link.text)")


def test_it_folds_searches_sorts_and_downloads(browser, desk, tmp_path):
    browser.get(desk[0])
    wait_for(browser, "portfolios", "1,000")
    assert names(browser) == ["firm", *DESKS]
    click(browser, "[data-fold=desk1]")
    assert names(browser)[:5] == ["firm", "desk0", "desk1", "p110", "p111"]

    browser.find_element(By.ID, "search").send_keys("P98")
    assert names(browser) == ["firm", "desk0", "p98", "desk8", *(f"p98{digit}" for digit in range(9))]
    heading = browser.find_element(By.XPATH, "//th/button[.='Live VaR']")
    heading.click()
    assert names(browser)[:2] == ["p988", "p987"]
    heading.click()
    assert names(browser)[:2] == ["p98", "p980"]

    browser.find_element(By.ID, "search").send_keys("\b\b\b")
    browser.execute_script("document.querySelector('#portfolios .scroll').scrollTop = 1e6")
    wait_until(browser, lambda: names(browser)[-1] == "firm")
    assert len(names(browser)) < 30
    found = download(browser, "portfolios", tmp_path)
    assert [row["Live VaR"] for row in found] == [str(place + 1) for place in range(1000)]
    assert (found[989]["Portfolio"], found[989]["Parent"], found[989]["Status"]) == (f"'{ODD}", "desk8", "ok")


def test_trouble_out_of_view_comes_to_the_top_without_every_row_being_sent(browser, desk):
    url, status = desk
    browser.get(url)
    wait_for(browser, "portfolios", "1,000")
    breach = live_message("p700", limits=[LimitUse("gross", 1e6, 2.0, "breached")])
    status.record([breach, live_message("p5", status="degraded", reasons=["stale price for A"])], [0.0, 0.0])
    wait_for(browser, "portfolios", "1 breached")
    assert text(browser, "trouble").split("\n")[-1].endswith("1,000 in all")
    assert names(browser)[:3] == ["firm", "desk6", "desk0"]
    click(browser, "[data-trouble='0']")
    assert names(browser) == ["firm", "desk6", "p700"]
    assert rows(browser, "portfolios")[2].startswith("p700 Gross 200% breached 900")

    script = "return performance.getEntriesByType('resource').map((entry) => [entry.name, entry.decodedBodySize])"
    (_, everything), *later = browser.execute_script(script)
    assert later
    assert all("/live.json" in address and size < everything / 10 for address, size in later)


def test_a_link_opens_its_portfolio_and_one_to_no_portfolio_says_so(browser, desk):
    browser.get(f"{desk[0]}/#{urlencode({'book': 'us', 'portfolio': ODD})}")
    wait_for(browser, "now-heading", f"firm > desk8 > {ODD} now")
    assert browser.find_element(By.CSS_SELECTOR, "[aria-current]").text == ODD
    assert browser.execute_script("return [window.attacked, document.images.length]") == [None, 0]
    click(browser, "#now-heading a[title=desk8]")
    wait_for(browser, "now-heading", "firm > desk8 now")
    browser.back()
    wait_for(browser, "now-heading", ODD)
    browser.execute_script("location.hash = 'portfolio=gone'")
    wait_for(browser, "notice", "There is no portfolio gone in this book. This is firm.")
