"""The prior of the Wishart model, for returns of about unit variance."""

from dataclasses import dataclass

import numpy as np
import scipy

from filters.arrays import Array, Vector
from filters.covariance.wishart.parameters import Parameters


@dataclass(frozen=True)
class Gamma:
    shape: float
    rate: float

    def log_kernel(self, value: float) -> float:
        return (self.shape - 1) * np.log(value) - self.rate * value

    def slope(self, value: float) -> float:
        return (self.shape - 1) / value - self.rate

    def log_density(self, value: float) -> float:
        return scipy.stats.gamma.logpdf(value, self.shape, scale=1 / self.rate)


@dataclass(frozen=True)
class Prior:
    """Persistence is uniform on (0, 1).

    Gribisch (2016) is surer of `freedom`, and far vaguer about the levels. With his, a regime that a short sample
    leaves empty draws levels too wild ever to be entered again.
    """

    freedom: Gamma = Gamma(2.0, 0.02)
    """Of freedom - k - 1."""
    measurement_freedom: Gamma = Gamma(2.0, 0.05)
    """Of measurement_freedom - k + 1."""
    level_excess: float = 25.0
    level_scale: float = 1 / 30
    """Each level matrix is Wishart with k + `level_excess` degrees of freedom and this multiple of the identity."""
    switches: tuple[float, float] = (0.65, 9.2)
    stays: tuple[float, float] = (6.5, 13.8)
    """The two beta parameters of the probability of leaving each regime."""

    def admits(self, levels: Array) -> bool:
        """The second regime is the turbulent one. A chain that let them change places would average the jump away."""
        return bool((np.diff(np.linalg.slogdet(levels).logabsdet) > 0).all())

    def of_level_factors(self, levels: Array) -> tuple[float, Vector]:
        """The a and each level's b for which a factor x on it has the density exp((a log x - b x) / 2) in log x."""
        size = levels.shape[-1]
        return float(size * (size + self.level_excess)), np.einsum("rii->r", levels) / self.level_scale

    def log_density(self, parameters: Parameters) -> float:
        if not self.admits(parameters.levels):
            return -np.inf
        size = parameters.symbols
        total = self.freedom.log_density(parameters.freedom - size - 1)
        for level in parameters.levels:
            total += scipy.stats.wishart.logpdf(level, size + self.level_excess, self.level_scale * np.eye(size))
        if parameters.measurement_freedom:
            total += self.measurement_freedom.log_density(parameters.measurement_freedom - size + 1)
        if parameters.regimes > 1:
            total += scipy.stats.beta.logpdf(1 - parameters.transition.diagonal(), self.switches, self.stays).sum()
            total += np.log(2)  # Half of all pairs of levels are admitted.
        return float(total)
