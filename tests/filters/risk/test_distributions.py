import numpy as np
import pytest
from arch.univariate import SkewStudent
from scipy import stats
from scipy.integrate import quad

from filters.risk import distributions
from filters.risk.distributions import LAPLACE, NORMAL, STUDENT, density, downside_share, influence, log_density
from filters.risk.tables import LEVELS

POINTS = np.linspace(-8, 8, 33)
LAWS = [
    (NORMAL, 0.0, 0.0, 0.0),
    (LAPLACE, 0.0, 0.0, 0.0),
    (LAPLACE, 0.0, 0.0, 0.3),
    (STUDENT, 0.2, 0.0, 0.0),
    (STUDENT, 0.15, -0.3, 0.0),
    (STUDENT, 0.15, 0.2, 0.4),
]


def expectation(law, function, upper=np.inf):
    def integrand(z):
        return function(z) * np.exp(log_density(law, z))

    return quad(integrand, -np.inf, 0)[0] + quad(integrand, 0, upper)[0]


@pytest.mark.parametrize(
    ("family", "peer"),
    [(NORMAL, stats.norm()), (LAPLACE, stats.laplace(scale=0.5**0.5)), (STUDENT, stats.t(5, scale=0.6**0.5))],
)
def test_symmetric_densities_and_quantiles_are_those_of_scipy(family, peer):
    law = density(family, 0.2, 0.0, 0.0)
    np.testing.assert_allclose([log_density(law, z) for z in POINTS], peer.logpdf(POINTS), rtol=1e-12)
    np.testing.assert_allclose(distributions.quantiles(law), peer.ppf(LEVELS), rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("skew", [-0.4, 0.25])
def test_the_skewed_t_is_that_of_arch(skew):
    law, shape = density(STUDENT, 1 / 6, skew, 0.0), np.array([6, skew])
    expected = SkewStudent().loglikelihood(shape, POINTS, np.ones(len(POINTS)), individual=True)
    np.testing.assert_allclose([log_density(law, z) for z in POINTS], expected, rtol=1e-12)
    np.testing.assert_allclose(distributions.quantiles(law), SkewStudent().ppf(LEVELS, shape), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("parameters", LAWS)
def test_every_law_has_mass_one_mean_zero_and_variance_one(parameters):
    law = density(*parameters)
    moments = [expectation(law, lambda z, power=power: z**power) for power in range(3)]
    np.testing.assert_allclose(moments, [1 - law.still, 0, 1], atol=1e-6)
    assert downside_share(law) == pytest.approx(expectation(law, np.square, upper=0), abs=1e-5)
    assert expectation(law, lambda z: influence(law, z)) == pytest.approx(1, abs=0.02 if law.skew else 1e-6)


@pytest.mark.parametrize("parameters", LAWS)
def test_samples_fall_below_the_tail_quantiles_as_often_as_they_should(parameters):
    law, levels, size = density(*parameters), np.array([0.01, 0.05, 0.2, 0.8, 0.99]), 20_000
    draws = distributions.sample(law, size, np.random.default_rng(1))
    shares = (draws[:, None] < distributions.quantiles(law, levels)).mean(axis=0)
    assert (np.abs(shares - levels) < 4 * np.sqrt(levels * (1 - levels) / size)).all()
    assert (np.diff(distributions.quantiles(law)) > 0).all()


@pytest.mark.parametrize("skew", [-0.9, 0.9])
def test_a_price_that_seldom_moves_has_losses_in_its_lower_tail_whatever_the_skew(skew):
    law = density(STUDENT, 0.35, skew, 0.95)
    middle = expectation(law, lambda _: 1, upper=0) + law.still / 2
    low, centre, high = distributions.quantiles(law, np.array([0.05, middle, 0.95]))
    assert low < 0 < high
    assert centre == pytest.approx(0, abs=1e-6)
