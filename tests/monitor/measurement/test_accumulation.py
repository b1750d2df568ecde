"""CholCov as a book runs it: in chunks, without keeping the ticks."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from connectors.schema.events import Split
from connectors.schema.ticks import Ticks
from connectors.streams import END_OF_TIME
from connectors.times import HOUR, SECOND
from filters.state import pack
from monitor.measurement import covariance
from tests.filters.realized.twins import noisy_ticks
from tests.monitor.measurement.feeds import SIMULATED_HOURS, START, from_series, measure, measurer, walk
from tests.monitor.measurement.test_measurer import BOOK, EVENTS, rough_feed, stream

SERIES, TRUTH = noisy_ticks(np.random.default_rng(1), [12_000, 8000, 6000], 5e-4)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(covariance, "CHUNK", 700)


def day(series, estimator="cholcov", **keys):
    feed = from_series(series)
    keys = {"symbols": feed.names, "calendar": SIMULATED_HOURS, "interval": "1d", "estimator": estimator, **keys}
    (interval,), _, _ = measure(feed, **keys)
    return interval


def assert_semidefinite(matrix):
    assert np.linalg.eigvalsh(matrix).min() > -1e-12 * matrix.max()


@pytest.mark.parametrize("interval", ["10m", "1d"])
@pytest.mark.parametrize("seed", range(3))
def test_batches_disorder_and_live_figures_change_no_bit_across_chunks(interval, seed):
    random, feed, book = np.random.default_rng(seed), rough_feed(), {**BOOK, "interval": interval}
    whole = list(stream(measurer(**book, estimator="cholcov"), feed, EVENTS))
    arrival = feed.take(np.argsort(feed.time + random.integers(2 * SECOND, size=len(feed))))
    cuts = np.sort(random.integers(len(feed), size=40))
    batched = list(stream(measurer(**book, estimator="cholcov"), arrival, EVENTS, cuts, peek=True))
    assert "cholcov" in {one.estimator for one in whole}
    np.testing.assert_equal(pack(batched), pack(whole))


def test_chunks_give_the_estimate_of_the_whole_day_to_a_fraction_of_its_error(monkeypatch):
    chunked = day(SERIES).realized
    monkeypatch.setattr(covariance, "CHUNK", 10**6)
    at_once = day(SERIES).realized
    assert np.linalg.norm(chunked - at_once) < np.linalg.norm(at_once - TRUTH) / 3


def test_a_thin_symbol_takes_its_own_row_from_the_fallback_and_leaves_the_others():
    thin = SERIES[0][0][::1500], SERIES[0][1][::1500]
    interval, noisy = day([thin, *SERIES]), day([thin, *SERIES], "subsampled").realized
    assert (interval.estimator, interval.notes) == (
        "cholcov",
        ("too few common ticks for cholcov in the rows of S0; used subsampled there",),
    )
    np.testing.assert_allclose(interval.realized[1:, 1:], day(SERIES).realized, rtol=0.03)
    assert interval.realized[0, 0] == pytest.approx(noisy[0, 0])
    assert_semidefinite(interval.realized)


@pytest.mark.parametrize("kept", [0, 20], ids=["halts", "dries up"])
def test_the_most_liquid_symbol_may_fall_silent_and_the_others_keep_variances_free_of_noise(kept):
    series, _ = noisy_ticks(np.random.default_rng(2), [12_000, 8000, 6000], 1e-3)
    times, prices = series[0]
    rows = np.r_[:3000, np.linspace(3000, len(times) - 1, kept, dtype=int)]
    interval = day([(times[rows], prices[rows]), *series[1:]], clean=False)
    assert "S1, S2" in interval.notes[0]
    alone = [day([one], clean=False).realized.item() for one in series[1:]]
    np.testing.assert_allclose(interval.realized.diagonal()[1:], alone, rtol=0.1)
    assert day(series, "subsampled", clean=False).realized[1, 1] > 1.5 * alone[0]
    assert_semidefinite(interval.realized)


def test_a_symbol_that_wakes_up_after_the_order_was_fixed_is_measured_like_the_rest():
    times, prices = SERIES[0]
    rows = np.r_[0, 200, 400 : len(times)]
    interval = day([(times[rows], prices[rows]), *SERIES[1:]])
    assert interval.notes == ()
    assert np.linalg.norm(interval.realized - day(SERIES).realized) < 0.15 * np.linalg.norm(TRUTH)


@pytest.mark.parametrize("late", [False, True])
def test_a_split_is_no_move_even_if_it_is_declared_after_its_ticks_were_taken_in(late):
    feed, split = from_series(SERIES), Split(timestamp=START + 2 * HOUR, symbol="S1", ratio=2)
    feed = replace(feed, price=np.where((feed.symbol == 1) & (feed.time >= split.timestamp), 0.5, 1) * feed.price)
    running = measurer(feed.names, calendar=SIMULATED_HOURS, interval="1d", estimator="cholcov")
    running.add(feed, [split] * (not late))
    assert not list(running.advance(START + 4 * HOUR))
    running.add(Ticks.empty(), [split] * late)
    (interval,) = running.advance(END_OF_TIME)
    expected = day(SERIES, "subsampled" if late else "cholcov").realized
    assert interval.realized[1, 1] == pytest.approx(expected[1, 1], rel=1e-6)
    assert (bool(interval.notes), interval.suspect) == (late, {})


def test_memory_stays_that_of_a_chunk_even_while_a_jump_waits_all_day_for_its_next_tick():
    running, random, held = measurer("AB", interval="1d", estimator="cholcov"), np.random.default_rng(3), []
    stuck = walk(random, np.arange(1, 31) / 10, "B")
    stuck.price[-1] *= 1.1
    running.add(stuck)
    running.add(walk(random, np.arange(1, 1000) / 100))
    list(running.advance(START + 100 * SECOND))
    tracemalloc.start()
    for batch in range(1, 40):
        running.add(feed := walk(random, 100 * batch + np.arange(1, 2001) / 20))
        list(running.advance(int(feed.time[-1])))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[10] < 58_000, "a byte for each further tick"
