import numpy as np
import pytest

from filters.inference.likelihood import ParameterSpace, maximise, numerical_score, robust_errors


def test_a_parameter_on_its_bound_has_no_standard_error_and_the_others_hold_it_there():
    values = np.random.default_rng(1).normal(-1, 1, 500)
    space = ParameterSpace(("mean", "variance"), np.ones(2), np.array([0, 0.1]), np.full(2, 9.0))

    def log_densities(draws):
        return -(np.log(draws[:, 1:]) + (values - draws[:, :1]) ** 2 / draws[:, 1:]) / 2

    errors = robust_errors(log_densities, space, maximise(numerical_score(log_densities, space), space))
    assert np.isnan(errors[0])
    assert errors[1] == pytest.approx((values**2).std() / np.sqrt(500), rel=1e-3)
