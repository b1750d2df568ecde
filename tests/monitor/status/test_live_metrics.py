from connectors.schema.messages import LimitUse
from monitor.status.board import Board
from tests.monitor.status.closes import close_of, live_message
from tests.monitor.status.test_metrics import CONFIG, samples


def test_limits_and_exposure_follow_the_live_figure_and_the_close_without_one():
    board, names = Board(CONFIG), ("limit_use_ratio", "limit_breached", "live_value_at_risk", "day_pnl", "running_pnl")
    board.record(close_of(CONFIG, 1, var=800), 0.004)
    board.live("us").record([live_message(var=3000.0, limits=[LimitUse("var", 1000.0, 3.0, "breached")])], [-5.0])
    assert [samples(board)[name, "us", "desk"] for name in (*names, "gross_exposure")] == [3, 1, 3000, -30, -5, 2e6]
    board.live("us").withdraw()
    assert [samples(board).get((name, "us", "desk")) for name in names] == [0.8, 0, None, None, None]
