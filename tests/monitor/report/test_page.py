"""The live page and the report, in a real browser."""

import threading
from contextlib import ExitStack

import pytest
from msgspec.structs import replace
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from connectors.schema.messages import ChildContribution, Greeks, Group, LimitUse, StressResult, VarChange
from monitor.status.board import Board, FeedStatus
from tests.browser import resize
from tests.monitor.report.pages import HOSTILE, assert_sound, click, download, live, open_report, rows, text, wait_for
from tests.monitor.status.closes import close_of, configuration, live_message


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
            assert "stale price for <script>" in text(browser, "now-heading")
            assert browser.execute_script("return [window.attacked, document.images.length]") == [None, 0]
            assert browser.execute_script("return document.documentElement.scrollWidth") == width
            assert_sound(browser)


def test_the_live_page_follows_the_daemon_and_says_when_it_is_gone(browser):
    config = configuration(portfolios=("desk", "fund"), books=("us", "eu"))
    board = Board(config)
    board.report_feed("us", FeedStatus(lag=42))
    board.live("us").record([live_message("desk"), live_message("fund")], [0.0, -77.0])
    with ExitStack() as daemon:
        url = daemon.enter_context(live(board, token="s3cret"))
        browser.get(url.replace("//", "//anyone:s3cret@"))
        assert "Waiting for the first interval" in text(browser, "notice")
        board.record(close_of(config, 1, var=None, status="warming_up"), 0.1)
        wait_for(browser, "verdict", "desk has no VaR")
        board.record(close_of(config, 2, var=654), 0.1)
        click(browser, "a[title=fund]")
        wait_for(browser, "verdict", "fund has a 1% chance of losing more than 654")
        assert "-77 since the last close" in text(browser, "tiles")
        assert "Records waiting to be read 42" in text(browser, "feed")
        board.live("us").withdraw()
        wait_for(browser, "notice", "Live figures are not running")
        assert rows(browser, "portfolios")[1] == "fund VaR 65% ok 654 818 -10 ok -"
        Select(browser.find_element(By.ID, "book")).select_by_value("eu")
        wait_for(browser, "notice", "not running this book")
        assert_sound(browser)
        daemon.close()
        wait_for(browser, "notice", "not answering")


def test_a_daemon_that_hangs_turns_the_page_grey_until_it_answers_again(browser):
    answering = threading.Event()
    answering.set()
    board = Board(configuration(), clock=lambda: answering.wait(60) and 0.0)
    with live(board) as url:
        browser.get(url)
        answering.clear()
        wait_for(browser, "notice", "seconds old: the daemon is not answering")
        assert browser.title.startswith("(out of date)")
        assert browser.find_element(By.ID, "what-if-card").value_of_css_property("filter") == "grayscale(1)"
        answering.set()
        wait_for(browser, "notice", "not running this book")


def test_a_limit_is_followed_through_its_states_and_is_not_called_kept_on_a_degraded_figure(browser):
    board = Board(configuration())
    with live(board) as url:
        browser.get(url)
        for use, state in ((0.5, "ok"), (0.85, "warning"), (1.25, "breached")):
            board.live("us").record([live_message(limits=[LimitUse("daily_loss", 400.0, use, state)])], [0.0])
            wait_for(browser, "limits", f"Day's loss {state} {use:.0%}")
        assert browser.title.startswith("(1 breached)")
        doubt = {"status": "degraded", "reasons": ["a fill was rejected"], "limits": [LimitUse("net", 9.0, 0.1, "ok")]}
        board.live("us").record([live_message(**doubt)], [0.0])
        wait_for(browser, "now-heading", "degraded a fill was rejected")
        assert rows(browser, "limits") == ["Net in doubt 10% 9"]
        assert_sound(browser)


def test_stress_and_greeks_follow_the_live_figure_beside_what_only_a_close_has(browser, tmp_path):
    config = configuration()
    board, close = Board(config), close_of(config, 2)
    close.risk[0] = replace(
        close.risk[0],
        change=VarChange(trades=300.0, prices=-20.0, forecast=5.0),
        stress=[StressResult("ruin", -9000.0, moves={"A": -0.1}, deviations=4.0), StressResult("crash", -500.0)],
        groups=[Group("sector", "banks", 1e6, 700.0, 900.0)],
        greeks=[Greeks("A", 1.0, 2.0, 3.0, -4.0, 5.0)],
    )
    open_report(browser, tmp_path, [close], config)
    assert rows(browser, "stress") == ["crash -500", "ruin 4 standard deviations away, led by A -9,000"]
    assert (rows(browser, "greeks"), text(browser, "what-if-card")) == (["A +1 +2 +3 -4 +5"], "")

    board.record(close)
    now = {"stress": [StressResult("crash", -700.0)], "greeks": [Greeks("A", 9.0, 2.0, 3.0, -4.0, 5.0)]}
    board.live("us").record([live_message(var=950.0, **now)], [0.0])
    with live(board) as url:
        browser.get(url)
        assert rows(browser, "stress")[0] == "crash -700"
        assert rows(browser, "stress")[1].startswith("ruin At the last close: 4 standard")
        assert rows(browser, "greeks") == ["A +9 +2 +3 -4 +5"]
        assert rows(browser, "groups") == ["sector banks 1,000,000 700 900"]
        assert rows(browser, "change") == [
            "VaR at the close before 515",
            "Trades +300",
            "Prices of what was held -20",
            "The forecast +5",
            "VaR at the last close 800",
            "Trades and the market since +150",
            "VaR now 950",
        ]
        assert_sound(browser)


def test_a_downloaded_name_stays_text_and_a_number_stays_a_number(browser, tmp_path):
    guarded = ("=1+1", "+SUM(A1)", "-2+3", "@cmd", '=HYPERLINK("x","y")', "007", "1e5", "true", "MAR1", "<b>")
    plain = ("SPY", 'a "b", c', "Zürich", "MARS")
    config = configuration(symbols=(*guarded, *plain, "a;=1+1"), portfolios=("=desk",))
    open_report(browser, tmp_path, [close_of(config, var=-1.875, status="degraded")], config)
    found = download(browser, "contributions", tmp_path)
    assert [row["Position"] for row in found] == [*(f"'{name}" for name in guarded), *plain, "a;'=1+1"]
    assert found[0] == {
        "Position": "'=1+1",
        "Exposure": "1000000",
        "Part of VaR": "-0.125",
        "Part of ES": "0",
        "Portfolio": "'=desk",
        "As of": "2020-01-02T00:00:00Z",
        "Status": "degraded",
    }
    assert_sound(browser)


@pytest.mark.parametrize(("interval", "horizon"), [("7d", "2 weeks"), ("30d", "2 months"), ("91d", "2 quarters")])
def test_a_horizon_is_named_by_the_rows_of_the_table(browser, tmp_path, interval, horizon):
    config = configuration()
    spaced = config.model_copy(update={"books": {"us": config.books["us"].model_copy(update={"interval": interval})}})
    open_report(browser, tmp_path, [close_of(config, horizon=2)], spaced)
    assert text(browser, "verdict").startswith(f"Over the next {horizon}, ")


def test_the_report_has_the_limits_and_the_children_of_the_last_close(browser, tmp_path):
    config = configuration(portfolios=("firm", "desk"), parents={"desk": "firm"})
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
    assert len(rows(browser, "contributions")) == 500
    assert "S499 500%" in text(browser, "most-volatile")
    browser.find_element(By.CSS_SELECTOR, "#correlations canvas").click()
    assert text(browser, "correlations").endswith((": 0.25", ": 1.00"))
    assert_sound(browser)


def test_rejected_trades_are_told_at_the_top_and_a_reports_backtest_is_of_the_whole_run(browser, tmp_path):
    config = configuration()
    open_report(browser, tmp_path, [close_of(config, n) for n in range(1, 30)], config)
    assert "Of the whole run" in text(browser, "backtests")
    browser.execute_script("shownBook().feed.rejected = [['fill', 2], ['malformed', 5]]; drawNotice()")
    assert "Trades were rejected: 2," in text(browser, "notice")
