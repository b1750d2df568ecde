import dataclasses

import numpy as np
import pytest

from connectors.codecs.state import decode_state, encode_state
from connectors.errors import InputError
from connectors.schema.events import Positions
from monitor.engine.resume import resume_book
from tests.monitor.markets import configure, days, encoded, figure, halted, new_book, run, simulated_returns

KEYS = {"models": ["ewma", "dcc", "gjr"], "horizons": [1, 3], "refit_every": 30, "window": 250}
DESK = {"exposures": {"A": 1e6, "B": 5e5}}
WIDE = simulated_returns(340, symbols=4, moves=10)
INTERVALS = days(WIDE[..., :3])


def stored(book):
    return encode_state(book.save())


@pytest.fixture(scope="module")
def original():
    """The state after 300 closes, and the closes that follow it undisturbed."""
    book = new_book(**KEYS, portfolios={"desk": DESK})
    run(book, INTERVALS[:300])
    return stored(book), run(book, INTERVALS[300:])


def resumed(original, **changes):
    return resume_book(
        configure(**{**KEYS, "portfolios": {"desk": DESK}, **changes}), "main", decode_state(original[0])
    )


def test_a_restart_at_any_close_changes_no_bit():
    """Through first fits, pending refits, a halt and a trade."""
    keys = {**KEYS, "options": {name: {"minimum_history": 60} for name in ("dcc", "gjr")}}
    intervals = days(simulated_returns(110, moves=10))
    intervals[70:75] = [halted(one, 1) for one in intervals[70:75]]
    trade = Positions(timestamp=0, portfolio="desk", exposures={"A": -1e6})
    intervals[61] = dataclasses.replace(intervals[61], events=(trade,))
    book, restarted = new_book(**keys), []
    for interval in intervals:
        restarted.append(book.close(interval))
        book = resume_book(configure(**keys), "main", decode_state(stored(book)))
        assert not book.reconfigured
    assert encoded(restarted) == encoded(run(new_book(**keys), intervals))
    assert set(restarted[-1].risk[0].weights) == set(KEYS["models"])


def test_a_snapshot_and_the_intervals_since_are_enough(original):
    config = configure(**KEYS, portfolios={"desk": DESK})
    book = resume_book(config, "main", decode_state(original[0]), INTERVALS[300:320])
    assert encoded([book.last_close, *run(book, INTERVALS[320:])]) == encoded(original[1][19:])


def test_a_saved_tree_is_not_changed_by_later_closes(original):
    book = resumed(original)
    tree = book.save()
    before = encode_state(tree)
    run(book, INTERVALS[300:])
    assert encode_state(tree) == before


def test_state_does_not_grow_once_the_windows_are_full():
    keys = {"models": ["ewma", "gjr"], "window": 250, "backtest_window": 100, "pool": {"window": 100, "history": 300}}
    book, intervals = new_book(**keys), days(simulated_returns(1500))
    sizes = [len(run(book, intervals[first : first + 500])) and len(stored(book)) for first in (0, 500, 1000)]
    assert max(sizes) < 1.02 * sizes[0]


def test_a_new_portfolio_and_limit_leave_the_others_as_they_were_and_start_warm(original):
    book = resumed(original, portfolios={"desk": {**DESK, "var_limit": 1e5}, "new": {"quantities": {"C": 100}}})
    for close, undisturbed in zip(run(book, INTERVALS[300:]), original[1], strict=True):
        assert figure(close.risk[0]).var == pytest.approx(figure(undisturbed.risk[0]).var, rel=1e-9)
        assert (close.risk[0].limit.var_limit, close.risk[1].status) == (1e5, "ok")
    assert book.reconfigured


def test_models_come_and_go_while_the_others_keep_their_parameters(original):
    closes = run(resumed(original, models=["garch", "dcc", "ewma"]), INTERVALS[300:])
    assert (closes[0].risk[0].status, set(closes[0].risk[0].weights)) == ("ok", {"garch", "dcc", "ewma"})
    assert figure(closes[-1].risk[0], "dcc") == figure(original[1][-1].risk[0], "dcc")


def test_horizons_and_confidence_levels_change_while_the_others_keep_their_record(original):
    message = run(resumed(original, horizons=[1, 10], confidence=[0.9, 0.99]), INTERVALS[300:])[-1].risk[0]
    counts = {(test.horizon, test.confidence): test.observations for test in message.backtests}
    assert counts == {(1, 0.9): 39, (1, 0.99): 250, (10, 0.9): 30, (10, 0.99): 30}


def test_symbols_come_and_go_while_the_others_keep_what_they_learned(original):
    book = resumed(original, symbols=["D", "B", "A"], portfolios={"desk": DESK, "new": {"exposures": {"D": 1e6}}})
    closes = run(book, days(WIDE[..., [3, 1, 0]])[300:])
    desk, new = closes[0].risk
    assert (desk.status, new.status, closes[-1].risk[1].status) == ("ok", "warming_up", "ok")
    assert figure(desk, "ewma").var == pytest.approx(figure(original[1][0].risk[0], "ewma").var, rel=0.02)
    assert figure(desk, "gjr").var == pytest.approx(figure(original[1][0].risk[0], "gjr").var)
    assert figure(desk).var == pytest.approx(figure(original[1][0].risk[0]).var, rel=0.05)
    assert 1e4 < figure(new).var < 1e5


def test_positions_set_by_events_stand_until_the_configured_ones_change(original):
    book = resumed(original)
    book.close(
        dataclasses.replace(INTERVALS[300], events=(Positions(timestamp=0, portfolio="desk", exposures={"C": 1e6}),))
    )
    later = (stored(book),)
    assert resumed(later, confidence=[0.99]).close(INTERVALS[301]).risk[0].gross_exposure == 2.5e6
    assert (
        resumed(later, portfolios={"desk": {"exposures": {"A": 7}}}).close(INTERVALS[301]).risk[0].gross_exposure == 7
    )
    with pytest.raises(InputError, match="holds C through an event"):
        resumed(later, symbols=["A", "B"])


@pytest.mark.parametrize("change", [{"interval": "1h"}, {"calendar": "XNYS"}])
def test_another_interval_or_calendar_is_refused_with_what_to_do(original, change):
    with pytest.raises(InputError, match=f"`{next(iter(change))}`.*rename the book"):
        resumed(original, **change)


def test_state_with_parts_from_a_newer_version_is_refused(original):
    tree = decode_state(original[0])
    tree["book"]["novelty"] = np.ones(1)
    with pytest.raises(InputError, match="newer version"):
        resume_book(configure(), "main", tree)


def test_the_state_of_another_book_with_the_same_name_is_refused():
    other = configure(symbols=["X"], portfolios={"own": {"exposures": {"X": 1}}})
    with pytest.raises(InputError, match=r"shares no symbol.*`topic_prefix`"):
        resume_book(other, "main", decode_state(stored(new_book())))


def test_a_book_of_the_first_release_may_still_replace_all_its_symbols(caplog):
    other = configure(symbols=["X"], portfolios={"own": {"exposures": {"X": 1}}})
    assert resume_book(other, "main", decode_state(stored(new_book(models_edition=1)))).plan.factors.names == ("X",)
    assert "shares no symbol" in caplog.text
