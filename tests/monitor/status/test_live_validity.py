from connectors.schema.messages import LimitUse
from monitor.status.board import Board
from tests.monitor.status.closes import close_of, configuration, live_message
from tests.monitor.status.test_metrics import samples

NAMES = ("sound", "warming", "degraded", "no figure", "absent")
CONFIG = configuration(portfolios=NAMES)


def test_every_portfolio_has_a_validity_which_lapses_with_time_alone():
    now = [1000.0]
    board = Board(CONFIG, lambda: now[0])

    def gauge(metric):
        found = samples(board)
        return [found[metric, "us", name] for name in NAMES]

    assert gauge("live_valid") == gauge("live_timestamp_seconds") == [0] * 5
    kinds = [{}, {"status": "warming_up"}, {"status": "degraded"}, {"var": None}]
    board.live("us").begin(CONFIG.books["us"].model_copy(update={"live_every": "1m"}))
    board.live("us").record([live_message(name, **keys) for name, keys in zip(NAMES, kinds, strict=False)], [0.0] * 4)
    now[0] += 69
    assert gauge("live_valid") == [1, 1, 0, 0, 0]
    now[0] += 2
    assert gauge("live_valid") == [0] * 5
    assert gauge("live_timestamp_seconds") == [1000] * 4 + [0]


def test_a_book_says_whether_it_is_meant_to_have_live_figures():
    books = {name: CONFIG.books["us"].model_copy(update={"live_every": name}) for name in ("0s", "1s")}
    found = samples(Board(CONFIG.model_copy(update={"books": books})))
    assert [found["live_enabled", name] for name in books] == [0, 1]


def test_each_limit_has_its_state_from_the_live_figure_or_else_the_close():
    board = Board(CONFIG)
    board.record(close_of(CONFIG, var=900), 0.1)
    limits = [LimitUse("var", 1000.0, 0.1, "ok"), LimitUse("net", 50.0, 2.0, "breached")]
    board.live("us").record([live_message("sound", limits=limits)], [0.0])
    found = samples(board)
    states = {key[2:]: value for key, value in found.items() if key[0] == "limits_state" and key[3] in NAMES[:2]}
    assert states == {("var", "sound"): 0, ("net", "sound"): 2, ("var", "warming"): 1}
    assert [found[name, "us", "net", "sound"] for name in ("limits_amount", "limits_use_ratio")] == [50, 2]
    assert found["limit_breached", "us", "sound"] == 0
