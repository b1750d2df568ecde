import numpy as np
import pytest

from filters.risk.aftershocks import calm, effects, follow_each


def effects_through(errors):
    """(T, P) the effect that stood before each of the (T, P) errors."""
    states, found = np.tile(calm(), (errors.shape[1], 1, 1)), []
    for row in errors:
        found.append(effects(states))
        states = follow_each(states, row, 0.8)
    return np.array(found)


def test_it_learns_a_volatility_that_follows_falls_and_leaves_independent_errors_alone():
    errors = np.random.default_rng(1).standard_normal((4000, 2))
    truth = np.zeros(4000)
    for t in range(1, 4000):
        truth[t] = 0.5 * truth[t - 1] - 0.1 * errors[t - 1, 0]
        errors[t, 0] *= np.exp(truth[t])
    found = effects_through(errors)[2000:]
    assert np.polyfit(truth[2000:], found[:, 0], 1)[0] == pytest.approx(1, abs=0.3)
    assert found[:, 1].std() < 0.25 * found[:, 0].std()


def test_an_absurd_error_has_a_bounded_effect_that_fades_while_nothing_is_scored():
    errors = np.repeat(np.random.default_rng(1).standard_normal(300), 2)[:, None]
    found = effects_through(np.concatenate([errors, [[-1e9]], np.full((12, 1), np.nan)]))[601:, 0]
    assert 0.1 < found[0] <= 0.4
    assert abs(found[-1]) < 1e-3
