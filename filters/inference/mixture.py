"""Mixtures of multivariate Student t densities, and their fit to weighted draws by EM (Opschoor 2013, section 2.3)."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import digamma, gammaln, zeta

from filters.arrays import Array, Matrix, Vector
from filters.matrices import from_lower_triangle, lower_triangle, outer
from filters.state import saved

DEGREES = (1.0, 30.0)
"""The range of the degrees of freedom. The ceiling keeps a candidate's tails fatter than a normal target's."""


@saved("student-mixture")
@dataclass(frozen=True)
class StudentMixture:
    """H components in d dimensions."""

    probabilities: Vector
    """(H,)"""
    locations: Matrix
    """(H, d)"""
    scales: Array
    """(H, d, d)"""
    degrees: Vector
    """(H,)"""

    @classmethod
    def single(cls, location: Vector, scale: Matrix, degrees: float) -> "StudentMixture":
        return cls(np.ones(1), location[None], scale[None], np.array([degrees]))

    @property
    def components(self) -> int:
        return len(self.probabilities)

    def joined(self, other: "StudentMixture", share: float) -> "StudentMixture":
        """With the components of `other` added, which take `share` of the probability."""
        return StudentMixture(
            np.concatenate([(1 - share) * self.probabilities, share * other.probabilities]),
            np.concatenate([self.locations, other.locations]),
            np.concatenate([self.scales, other.scales]),
            np.concatenate([self.degrees, other.degrees]),
        )

    def draw(self, count: int, random: Generator) -> Matrix:
        """(count, d) independent draws."""
        chosen = random.choice(self.components, count, p=self.probabilities)
        degrees = self.degrees[chosen]
        draws = random.standard_normal((count, self.locations.shape[1]))
        draws *= np.sqrt(degrees / random.chisquare(degrees))[:, None]
        for component, root in enumerate(np.linalg.cholesky(self.scales)):
            members = np.flatnonzero(chosen == component)
            draws[members] = self.locations[component] + draws[members] @ root.T
        return draws

    def log_density(self, draws: Matrix) -> Vector:
        whitened = np.linalg.inv(np.linalg.cholesky(self.scales)) @ (draws.T.copy() - self.locations[:, :, None])
        distances = np.einsum("hdn,hdn->hn", whitened, whitened)
        return _memberships(self, np.log(1 + distances / self.degrees[:, None]))[1]


class MixtureFit:
    """Importance-weighted EM on one set of draws, from any number of starting mixtures.

    Both steps are linear in the products of pairs of (1, x). With those formed once, a step is one matrix product
    across all the draws and components.
    """

    def __init__(self, draws: Matrix, weights: Vector) -> None:
        """`weights` are positive and sum to one."""
        self._weights, self._effective = weights, 1 / (weights @ weights)
        # Centred, so that a narrow target far from the origin loses no digits in the products.
        self._centre = weights @ draws
        padded = np.vstack([np.ones(len(draws)), (draws - self._centre).T])
        rows, columns = np.tril_indices(len(padded))
        self._products = np.array([padded[row] * padded[column] for row, column in zip(rows, columns, strict=True)])
        self._multiplicity = np.where(rows == columns, 1.0, 2.0)

    def improve(self, start: StudentMixture, steps: int = 30, tolerance: float = 1e-3) -> tuple[StudentMixture, Vector]:
        """A mixture closer to the target in Kullback-Leibler divergence, and its log density at the draws.

        A component that too few draws support is pruned.
        """
        mixture, shapes, last = start, start.scales, -np.inf
        for step in range(steps + 1):
            stretches = self._stretches(mixture)
            log_stretches = np.log(stretches)
            memberships, log_density = _memberships(mixture, log_stretches)
            fit = float(self._weights @ log_density)
            if step == steps or abs(fit - last) < tolerance:
                break
            memberships *= self._weights
            mixture, shapes = self._maximise(mixture, shapes, memberships, stretches, log_stretches)
            last = fit
        return mixture, log_density

    def _stretches(self, mixture: StudentMixture) -> Matrix:
        """(H, n): one plus the squared Mahalanobis distance over the degrees of freedom."""
        components, size = mixture.locations.shape
        centring = np.concatenate(
            [(self._centre - mixture.locations)[:, :, None], np.broadcast_to(np.eye(size), (components, size, size))], 2
        )
        forms = centring.transpose(0, 2, 1) @ np.linalg.solve(mixture.scales, centring) / mixture.degrees[:, None, None]
        forms[:, 0, 0] += 1
        stretches = (lower_triangle(forms) * self._multiplicity) @ self._products
        return np.maximum(stretches, 1, out=stretches)

    def _maximise(
        self, mixture: StudentMixture, shapes: Array, memberships: Matrix, stretches: Matrix, log_stretches: Matrix
    ) -> tuple[StudentMixture, Array]:
        size = mixture.locations.shape[1]
        shares = memberships.sum(axis=1)
        kept = (shares * self._effective > size + 1) | (shares == shares.max())
        moments = from_lower_triangle(((memberships / stretches) @ self._products.T)[kept])
        mean_log_stretches = np.einsum("hn,hn->h", memberships, log_stretches)[kept] / shares[kept]
        shares, shapes, masses = shares[kept], shapes[kept], moments[:, 0, 0]

        # Dividing by the mass and not the share has the same fixed point, and gets there sooner (Kent, Tyler and
        # Vardi 1994).
        offsets = moments[:, 0, 1:] / masses[:, None]
        scales = moments[:, 1:, 1:] / masses[:, None, None] - outer(offsets)
        # Few draws give a near-singular scale, so it leans on the shape (not the size) that it started with.
        sizes = np.trace(np.linalg.solve(shapes, scales), axis1=1, axis2=2) / size
        leaning = (2 * size / (2 * size + shares * self._effective))[:, None, None]
        scales = (1 - leaning) * scales + leaning * np.maximum(sizes, 1e-12)[:, None, None] * shapes

        degrees = _scored_degrees(mixture.degrees[kept], size, mean_log_stretches, masses / shares)
        return StudentMixture(shares / shares.sum(), self._centre + offsets, scales, degrees), shapes


def _memberships(mixture: StudentMixture, log_stretches: Matrix) -> tuple[Matrix, Vector]:
    """(H, n) the probability that each draw came from each component, and (n,) the mixture's log density."""
    size, degrees = mixture.locations.shape[1], mixture.degrees
    constants = (
        np.log(mixture.probabilities)
        + gammaln((degrees + size) / 2)
        - gammaln(degrees / 2)
        - (size * np.log(np.pi * degrees) + np.linalg.slogdet(mixture.scales)[1]) / 2
    )
    terms = log_stretches * (-(degrees + size) / 2)[:, None]
    terms += constants[:, None]
    largest = terms.max(axis=0)
    terms -= largest
    totals = np.exp(terms, out=terms).sum(axis=0)
    terms *= 1 / totals
    return terms, largest + np.log(totals)


def _scored_degrees(degrees: Vector, size: int, mean_log_stretch: Vector, mean_inverse_stretch: Vector) -> Vector:
    """One step of Fisher scoring in the log degrees of freedom.

    It solves the first-order condition of the EM step of Opschoor (2013), which takes hundreds of steps to get there.
    """
    total = degrees + size
    slope = digamma(total / 2) - digamma(degrees / 2) + 1 - mean_log_stretch - total / degrees * mean_inverse_stretch
    information = (zeta(2, degrees / 2) - zeta(2, total / 2)) / 2 - size * (total + 4) / (degrees * total * (total + 2))
    return np.clip(degrees * np.exp(np.clip(slope / (degrees * information), -0.5, 0.5)), *DEGREES)
