import numpy as np

from filters.inference.likelihood import ParameterSpace
from filters.inference.unbounded import to_coordinates, to_parameters

SPACE = ParameterSpace(
    ("reaction", "asymmetry", "persistence", "positive", "free"),
    start=np.array([0.05, -0.02, 0.9, 3.0, -4.0]),
    lower=np.array([0, -1, 0, 2, -np.inf]),
    upper=np.array([1, 1, 1, np.inf, np.inf]),
    constraints=np.array([[1, 0.5, 1, 0, 0], [-1, -1, 0, 0, 0]]),
    limits=np.array([0.999, 0]),
)


def test_every_point_of_the_space_has_coordinates_that_lead_back_to_it():
    points = np.random.default_rng(1).uniform([0, -1, 0, 2, -9], [1, 1, 1, 9, 9], (200, 5))
    points = points[SPACE.contains(points)]
    back, log_jacobian = to_parameters(SPACE, np.array([to_coordinates(SPACE, point) for point in points]))
    np.testing.assert_allclose(back, points, atol=1e-12)
    assert np.isfinite(log_jacobian).all()


def test_the_jacobian_matches_finite_differences():
    centre = to_coordinates(SPACE, SPACE.start)
    ahead, behind = (to_parameters(SPACE, centre + step * np.eye(5))[0] for step in (1e-6, -1e-6))
    expected = np.linalg.slogdet((ahead - behind) / 2e-6)[1]
    np.testing.assert_allclose(to_parameters(SPACE, centre[None])[1], expected, atol=1e-6)


def test_a_corner_of_the_space_has_finite_coordinates():
    assert np.isfinite(to_coordinates(SPACE, np.array([0, 0, 0.999, 2, 0]))).all()
