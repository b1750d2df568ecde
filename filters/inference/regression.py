"""Adapting a candidate by least squares, as in efficient importance sampling (Richard and Zhang 2007).

EM learns from the weights alone, and needs many draws for each dimension. The kernel's values say much more: where it
is nearly normal, a quadratic through them gives its centre and scale from twice as many draws as it has coefficients.
"""

import numpy as np

from filters.inference.importance import Sample, normalise
from filters.inference.mixture import StudentMixture
from filters.matrices import from_lower_triangle, lower_triangle, outer

_DRAWS_PER_COEFFICIENT = 1.5
_FLATTENING = 0.5
"""The power of the importance weights by which draws count: those far out in the target's tails count for little."""
_CURVATURES = 0.25, 25.0
_LONGEST_MOVE = 4.0
"""Both in the candidate's own units. The quadratic says nothing of places that no draw has reached."""


def regressed(sample: Sample, degrees: float) -> StudentMixture | None:
    """One Student t with the centre and curvature of that quadratic; None if too few draws have mass."""
    live, size = np.isfinite(sample.log_kernel), sample.draws.shape[1]
    if live.sum() < _DRAWS_PER_COEFFICIENT * (size + 1) * (size + 2) / 2:
        return None
    candidate = sample.candidate
    centre, scale = (np.tensordot(candidate.probabilities, one, 1) for one in (candidate.locations, candidate.scales))
    root = np.linalg.cholesky(scale)
    scores = np.linalg.solve(root, (sample.draws[live] - centre).T).T
    terms = np.column_stack([np.ones(len(scores)), scores, lower_triangle(outer(scores))])
    counts = np.sqrt(normalise(_FLATTENING * sample.log_weights[live])[0])
    values = sample.log_kernel[live] - sample.log_kernel.max()
    coefficients = np.linalg.lstsq(terms * counts[:, None], values * counts)[0]
    curvatures, axes = np.linalg.eigh(-from_lower_triangle(coefficients[size + 1 :]) * (1 + np.eye(size)))
    spread = axes / np.clip(curvatures, *_CURVATURES) @ axes.T
    move = spread @ coefficients[1 : size + 1]
    move /= max(float(np.linalg.norm(move)) / _LONGEST_MOVE, 1.0)
    return StudentMixture.single(centre + root @ move, root @ spread @ root.T, degrees)
