import numpy as np

from filters.risk.nowcast import nowcast

COVARIANCE = np.array([[4.0, 1.0], [1.0, 1.0]])


def test_returns_of_the_forecast_size_leave_it_as_it_is_on_average():
    random, shares, count = np.random.default_rng(1), np.array([0.3, 0.1, 0.1, 0.01]), 4000
    draws = random.multivariate_normal([0, 0], COVARIANCE, (count, 4)) * np.sqrt(shares)[:, None]
    found = np.array([nowcast(COVARIANCE, moves, shares, np.ones(2)) for moves in draws])
    assert (np.abs(found.mean(axis=0) - COVARIANCE) < 4 * found.std(axis=0) / np.sqrt(count)).all()
    assert np.linalg.eigvalsh(found).min() > 0


def test_one_return_over_the_whole_interval_is_a_step_of_an_ewma():
    move = np.array([3.0, -1.0])
    found = nowcast(COVARIANCE, move[None], np.ones(1), np.ones(2))
    np.testing.assert_allclose(found, (21 * COVARIANCE + np.outer(move, move)) / 22)
