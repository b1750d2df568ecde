import numpy as np
import pytest

from filters.risk.tables import SCORES
from filters.risk.tilts import tilt_each, tilted_weights, tilting_score

WEIGHTS, HORIZONS = np.array([[0.95, 0.04, 0.01]]), np.array([1, 10])
DEVIATIONS = np.array([[[1.0, 1.2, 0.0], [0.6 * 10**0.5, 10**0.5, 0.0]]])
"""The first model is right over one interval, the second over ten, and the third has no forecast."""


def weights_after(closes, score):
    tilts, tables = np.zeros((1, 2, 4)), np.tile(SCORES, (1, 2, 3, 1))
    walk = np.random.default_rng(1).standard_normal(closes + 10).cumsum()
    for outcome in walk[10:] - walk[:-10]:
        seen = np.array([[0.0], [outcome]]), np.ones(1, bool)
        tilts = tilt_each(tilts, WEIGHTS, tables, DEVIATIONS, *seen, HORIZONS, tilting_score(score, 0.15))
    return tilted_weights(WEIGHTS, tilts, DEVIATIONS)[0]


@pytest.mark.parametrize("score", ["censored", "log"])
def test_a_longer_horizon_moves_to_the_model_that_is_right_over_it(score):
    first, tenth = weights_after(1500, score)
    assert first == pytest.approx([0.95 / 0.99, 0.04 / 0.99, 0])
    assert tenth[1] > 0.7
    assert tenth.sum() == pytest.approx(1)


@pytest.mark.parametrize(("closes", "score"), [(0, "censored"), (100, "equal")])
def test_without_evidence_it_has_the_weights_of_one_interval(closes, score):
    first, tenth = weights_after(closes, score)
    assert tenth == pytest.approx(first)
