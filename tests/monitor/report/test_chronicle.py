import numpy as np
import pytest

from monitor.report.chronicle import Chronicle
from monitor.report.timeline import Timeline
from monitor.report.view import CHARTED_PORTFOLIOS, book_view
from monitor.status.board import Board
from monitor.status.screen import page_content
from tests.monitor.status.closes import close_of, configuration

CONFIG = configuration()


def view_of(closes, config=CONFIG):
    chronicle = Chronicle(whole_run=True)
    for close in closes:
        for message in close.messages:
            chronicle.add(message)
    return book_view("us", config.books["us"], chronicle, {one.portfolio: one for one in close.risk}, ())


def details(closes):
    return view_of(closes)["details"][0]["history"]


@pytest.mark.parametrize("count", [1, 7, 8, 9, 100, 1001])
@pytest.mark.parametrize("capacity", [7, 8])
def test_a_full_timeline_merges_neighbours_into_equal_spans(count, capacity):
    timeline = Timeline(lambda earlier, later: earlier + later)
    for value in range(count):
        timeline.add([value], capacity)
    span = timeline.span
    assert len(timeline.points) <= capacity
    assert timeline.points == [list(range(count))[first : first + span] for first in range(0, count, span)]


def test_a_loss_is_set_against_the_forecast_of_the_close_before():
    figures = [(None, -500), (100, -500), (300, -200), (50, -200)]
    found = details(close_of(CONFIG, n, var=var, pnl=pnl) for n, (var, pnl) in enumerate(figures, 1))
    assert found["outcomes"]["var"] == [None, None, 100, 300]
    assert found["outcomes"]["breaches"] == [0, 0, 1, 0]
    assert (found["forecasts"], found["breaches"]) == (2, 1)


def test_a_longer_horizon_is_set_against_the_loss_over_all_of_it():
    found = details(close_of(CONFIG, n, var=100 * n, pnl=-60, horizon=2) for n in range(1, 5))["outcomes"]
    assert found["pnl"] == [-60, -120, -120, -120]
    assert found["var"] == [None, None, 100, 200]
    assert found["breaches"] == [0, 0, 1, 0]


def test_thinning_a_long_run_hides_no_breach():
    random = np.random.default_rng(1)
    var, pnl = random.uniform(100, 300, 7000).round(), random.normal(0, 100, 7000).round()
    found = details(close_of(CONFIG, n + 1, var=var[n], pnl=pnl[n]) for n in range(7000))["outcomes"]
    assert len(found["pnl"]) == 3500
    assert sum(found["breaches"]) == np.sum(pnl[1:] < -var[:-1])
    for loss, forecast, breaches in zip(found["pnl"], found["var"], found["breaches"], strict=True):
        assert (loss < -forecast) == (breaches > 0)


def test_the_live_page_keeps_a_window_and_never_joins_across_a_break():
    board = Board(CONFIG)
    for sequence in range(1, 501):
        board.record(close_of(CONFIG, sequence), 0.1)
    assert len(page_content(board, "us", "desk")["books"][0]["details"][0]["history"]["outcomes"]["pnl"]) == 400
    board.record(close_of(CONFIG, 600, pnl=-1e6), 0.1)
    assert page_content(board, "us", "desk")["books"][0]["details"][0]["history"]["outcomes"]["breaches"] == [0]


def test_what_a_page_is_reading_is_not_changed_by_the_next_close():
    board = Board(CONFIG)
    board.record(close_of(CONFIG, 1))
    book, chronicle = board.past("us", "desk")
    before = book_view("us", book.config, chronicle, book.risk, ())
    board.record(close_of(CONFIG, 2, var=5))
    assert book_view("us", book.config, chronicle, book.risk, ()) == before


def test_a_report_lists_every_portfolio_and_charts_those_that_most_need_attention():
    config = configuration(portfolios=[f"p{number}" for number in range(300)])
    close = close_of(config)
    close.risk[250] = close_of(config, var=1500).risk[250]
    view = view_of([close], config)
    charted = [one["portfolio"] for one in view["details"] if one["history"]]
    assert len(view["portfolios"]) == len(view["details"]) == 300
    assert len(charted) == CHARTED_PORTFOLIOS
    assert "p250" in charted
