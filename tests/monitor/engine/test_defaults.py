"""Which models a book runs when it names none, new or resumed."""

import numpy as np
import pytest

from filters.state import pack, unpack
from monitor.engine.resume import resume_book
from tests.monitor.markets import configure, days, encoded, new_book, run, simulated_returns

INTERVALS = days(simulated_returns(170))


def wide(symbols):
    names = [f"S{place}" for place in range(symbols)]
    return {"symbols": names, "portfolios": {"equal": {"exposures": dict.fromkeys(names, 1.0)}}}


@pytest.mark.parametrize("symbols", [5, 30, 100])
def test_a_default_book_of_any_width_runs_a_particle_filter_with_a_posterior_that_stays_usable(symbols):
    closes = run(new_book(**wide(symbols), models=None), days(simulated_returns(140, symbols=symbols)))[105:]
    for close in closes:
        published = close.covariance[0].indicators["jump-wmsv"]
        assert published["effective_sample_size"] > 128 / 10
        assert {"resamplings", "coefficient_of_variation"} <= published.keys()
    assert (closes[-1].risk[0].status, closes[-1].risk[0].weights["jump-wmsv"] > 0) == ("ok", True)


@pytest.fixture(scope="module")
def released():
    """A state of the first edition with no word of editions, as 0.1.0 wrote it, and the closes that follow it."""
    book = new_book(models=None, models_edition=1)
    run(book, INTERVALS[:160])
    tree = book.save()
    saved = unpack(tree["book"])
    del saved.config["models_edition"]
    return {**tree, "book": pack(saved)}, run(book, INTERVALS[160:])


def test_a_released_book_keeps_its_models_and_figures_through_restarts_and_is_told_how_to_change(released, caplog):
    book = resume_book(configure(models=None), "main", released[0])
    assert "set `models_edition = 2`" in caplog.text
    again = resume_book(configure(models=None), "main", book.save())
    assert not book.reconfigured
    assert encoded(run(again, INTERVALS[160:])) == encoded(released[1])


def test_a_book_that_changes_over_has_the_new_models_at_once_and_keeps_them(released, caplog):
    book = resume_book(configure(models=None, models_edition=2), "main", released[0])
    assert "no longer runs wmsv" in caplog.text
    assert "now also runs jump-wmsv" in caplog.text
    close = resume_book(configure(models=None), "main", book.save()).close(INTERVALS[160])
    assert (close.risk[0].status, close.models["jump-wmsv"].status, "wmsv" in close.models) == ("ok", "live", False)
    assert "models_edition" not in caplog.text


def test_options_for_a_default_of_the_first_edition_keep_it_running():
    book = new_book(models=None, options={"wmsv": {"particles": 64}, "caw": {"draws": 300}})
    assert {"wmsv", "caw", "jump-wmsv"} <= book.close(INTERVALS[0]).models.keys()


@pytest.mark.parametrize(
    ("keys", "own", "at_once"),
    [({}, {}, True), ({"models_edition": 1}, {}, False), ({}, {"renew_at_once": False}, False)],
)
def test_a_posterior_that_a_shock_has_thinned_is_renewed_at_that_close(keys, own, at_once):
    returns = simulated_returns(112)
    returns[106] = 0.4
    book = new_book(models=["gjr"], options={"gjr": {"inference": "mitisem", **own}}, **keys)
    health = [close.models["gjr"] for close in run(book, days(returns))]
    sizes = np.array([one.indicators["effective_sample_size"] for one in health[105:]]) / 256
    assert sizes[0] > 0.2 > sizes[1]
    assert (health[108].refits - health[107].refits, sizes[-1] > 0.2) == (at_once, at_once)


def test_a_wide_book_pools_for_optimisers_through_a_restart_and_a_change_of_symbols():
    intervals = days(simulated_returns(130, symbols=40))
    book = new_book(**wide(40), models=None)
    run(book, intervals[:115])
    tree = book.save()
    closes = run(book, intervals[115:])
    weights = closes[-1].covariance[0].weights
    assert weights.keys() == {"ewma", "factor-shrinkage", "jump-wmsv"}
    assert min(weights.values()) >= 0.2 / 3
    assert encoded(run(resume_book(configure(**wide(40), models=None), "main", tree), intervals[115:])) == encoded(
        closes
    )
    narrower = resume_book(configure(**wide(35), models=None), "main", tree)
    assert run(narrower, days(simulated_returns(118, symbols=35))[115:])[-1].risk[0].status == "ok"
