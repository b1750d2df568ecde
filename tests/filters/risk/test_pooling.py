import numpy as np
import pytest
from scipy import stats

from filters.risk.pooling import improve_weights, shares


def test_the_weights_find_the_shares_of_a_true_mixture():
    random = np.random.default_rng(1)
    outcomes = random.standard_normal(5000) * np.where(random.random(5000) < 0.3, 4, 1)
    likelihoods = np.array([stats.norm(scale=scale).pdf(outcomes) for scale in (1, 4, 40)])
    (weights,) = improve_weights(likelihoods[None], np.array([5000]), np.full((1, 3), 1 / 3), np.array([True]), 300)
    np.testing.assert_allclose(weights, [0.7, 0.3, 0], atol=3 * 0.011)
    assert weights.sum() == pytest.approx(1)
    assert weights.min() > 0


def test_each_chosen_pool_climbs_on_its_own_likelihoods_as_plain_numpy_would():
    random = np.random.default_rng(1)
    likelihoods, counts, weights = random.random((3, 4, 50)), np.array([50, 9, 50]), random.dirichlet(np.ones(4), 3)
    found = improve_weights(likelihoods, counts, weights, np.array([True, True, False]), 2)
    for pool in (0, 0, 1, 1):
        own = likelihoods[pool, :, : counts[pool]]
        weights[pool] = (weights[pool] * (own / (weights[pool] @ own)).sum(axis=1) + 0.05) / (counts[pool] + 0.2)
    np.testing.assert_allclose(found, weights, rtol=1e-12)


def test_shares_sum_to_one_where_there_is_anything_to_share():
    assert shares(np.array([[3.0, -1.0], [0.0, 0.0]])).tolist() == [[1.5, -0.5], [0, 0]]
