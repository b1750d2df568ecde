import numpy as np

from filters.variance.time_of_day import TimeOfDay


def scored(season, bins):
    """One step of Fisher scoring for the penalised gamma regression, in plain NumPy: the curve, and its mean."""
    harmonics, (sums, counts) = np.arange(1, 7), bins
    angles = np.pi * np.outer((np.arange(96) + 0.5) / 96, harmonics)
    basis = np.column_stack([np.ones(96), np.cos(angles), np.sin(angles)])
    penalty = season.per_day * np.diag(np.r_[1e-3, harmonics**2 / 2, harmonics**2 / 2])
    surprise = np.minimum(sums / (season.curve * season.mean) - counts, 2 * counts)
    information = basis.T @ (counts[:, None] * basis) + penalty
    step = np.linalg.solve(information, basis.T @ surprise - penalty @ season.coefficients)
    curve = np.exp(basis @ (season.coefficients + step))
    return curve / np.average(curve, weights=counts), np.average(curve, weights=counts)


def test_each_interval_is_one_step_of_fisher_scoring():
    random, season = np.random.default_rng(1), TimeOfDay(13, {})
    for phase in np.tile((np.arange(13) + 0.5) / 13, 10):
        before = TimeOfDay(**vars(season))
        season.learn(phase, 1.0, None, (1 + 8 * (phase - 0.5) ** 2) * random.gamma(4, 1 / 4))
        curve, mean = scored(before, season.bins)
        np.testing.assert_allclose([*season.curve, season.mean], [*curve, mean], rtol=1e-9)
