"""What is worked out at the scrape, with no word from the book's thread."""

from datetime import datetime

import pytest

from connectors.times import DAY, SECOND
from monitor.status.board import Board, FeedStatus
from monitor.status.health import WINDOW_SECONDS, BookClock, RecentInput
from tests.monitor.status.closes import START, close_of, configuration
from tests.monitor.status.test_metrics import samples


def seconds(text):
    return datetime.fromisoformat(f"2024-03-{text}-05:00").timestamp()


def test_a_weekend_makes_no_figure_old_and_a_missed_first_close_does():
    clock = BookClock(configuration().books["us"].model_copy(update={"calendar": "XNYS", "interval": "30m"}))
    found = [clock.at(seconds(now), int(seconds("01T16:00")) * SECOND) for now in ("03T12:00", "04T09:45", "04T10:02")]
    assert [(each.market_open, each.overdue, each.old) for each in found] == [
        (False, 0, False),
        (True, 0, False),
        (True, 118, True),
    ]


def test_validity_lapses_by_itself_and_when_the_book_stops():
    config, now = configuration(), (START + DAY) / SECOND
    board = Board(config, clock=lambda: now)
    board.record(close_of(config, 1))
    board.report_feed("us", FeedStatus(paced=False))
    assert samples(board)["risk_valid", "us", "desk"] == 1
    board.report_problem("us", "Kafka does not answer")
    assert (samples(board)["risk_valid", "us", "desk"], samples(board)["book_running", "us"]) == (0, 0)
    board.report_feed("us", FeedStatus(paced=False))
    assert samples(board)["risk_valid", "us", "desk"] == 1
    now += 2 * DAY / SECOND
    found = samples(board)
    assert (found["risk_valid", "us", "desk"], found["risk_old", "us"]) == (0, 1)
    assert found["risk_age_seconds", "us"] == 2 * DAY / SECOND


def test_shares_of_unusable_input_span_a_restart_and_are_forgotten():
    recent = RecentInput()
    recent.add(0, {"accepted": 900, "late": 100, "unknown_symbol": 3000}, {})
    recent.add(1, {"accepted": 500}, {"malformed": 500, "gap": 1})
    assert recent.shares(2) == pytest.approx({"late": 100 / 1500, "rejected": 500 / 5000})
    assert recent.shares(2 + WINDOW_SECONDS) == {"late": 0, "rejected": 0}
