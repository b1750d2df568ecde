"""The particles of the Wishart filter, as they are saved."""

from dataclasses import dataclass

from filters.arrays import Array, Matrix, Vector
from filters.inference.selection import Health
from filters.state import saved


@saved("wishart-cloud")
@dataclass(frozen=True)
class Cloud:
    """The distribution of the next covariance: a mixture of inverse Wisharts."""

    scales: Array
    """(regimes, k (k + 1) / 2, n) lower triangles."""
    log_determinants: Matrix
    """(regimes, n) of the scales."""
    weights: Matrix
    """(regimes, n), summing to one."""
    regime_probabilities: Vector
    """(regimes,) in the interval last seen."""
    health: Health
