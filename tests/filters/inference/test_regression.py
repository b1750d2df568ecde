import numpy as np
import pytest

from filters.inference.importance import Sample
from filters.inference.mitisem import Mitisem
from filters.inference.mixture import StudentMixture
from filters.inference.regression import regressed

SIZE = 9
MEAN, COVARIANCE = np.linspace(-1, 1, SIZE), 0.5 * np.eye(SIZE) + 0.2
STALE = StudentMixture.single(np.zeros(SIZE), np.eye(SIZE), 30.0)


def normal(points):
    return -((points - MEAN) @ np.linalg.inv(COVARIANCE) * (points - MEAN)).sum(axis=1) / 2


def test_a_normal_kernel_is_found_exactly_from_a_hundred_draws():
    found = regressed(Sample.draw(normal, STALE, 100, np.random.default_rng(1)), 30.0)
    assert found.locations[0] == pytest.approx(MEAN, abs=1e-6)
    assert found.scales[0] == pytest.approx(COVARIANCE, abs=1e-6)


def test_too_few_draws_for_the_quadratic_give_no_candidate():
    assert regressed(Sample.draw(normal, STALE, 60, np.random.default_rng(1)), 30.0) is None


def test_a_stale_candidate_is_adapted_with_one_more_sample():
    sizes = []

    def counted(points):
        sizes.append(len(points))
        return normal(points)

    sampler = Mitisem(draws=128, sufficient=0.9, degrees=30, regress=True)
    found = sampler.refit(counted, STALE, 0.0, np.random.default_rng(1))
    assert (found.decision, sizes) == ("adapted", [128, 128])
    assert found.sample.effective_size > 100
