"""The estimates of Gribisch (2016), Table 2: five European indices, daily returns in percent, 2003 to 2008."""

import numpy as np

from filters.arrays import Matrix
from filters.covariance.wishart.parameters import Parameters


def _by_columns(*hundredths: int) -> Matrix:
    matrix = np.zeros((5, 5))
    matrix[np.triu_indices(5)] = hundredths
    return (matrix + np.triu(matrix, 1).T) / 100


BASIC = Parameters(0.95, 69.05, _by_columns(88, 2, 4, 4, 4, 92, 2, 1, 2, 88, 2, 3, 88, 3, 88)[None], np.ones((1, 1)))
SWITCHING = Parameters(
    0.89,
    80.12,
    np.array(
        [
            _by_columns(75, 5, 7, 7, 7, 84, 4, 3, 4, 75, 4, 5, 76, 5, 75),
            _by_columns(121, 11, 20, 19, 19, 130, 11, 11, 10, 117, 10, 19, 124, 14, 127),
        ]
    ),
    np.array([[0.92, 0.08], [0.40, 0.60]]),
)
OPENING = 0.8 + 0.2 * np.eye(5)
"""A covariance near the sample's, from which to simulate."""
