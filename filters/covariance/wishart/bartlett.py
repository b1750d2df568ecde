"""The random numbers of a Wishart draw (Bartlett 1933), made one SIMD vector at a time.

NumPy's own normal and gamma variates would cost as much as all the linear algebra of a particle. These depend on
one seed from the caller's generator and on the lane's number, and so not on which thread works on the lane.
"""

import math

import numpy as np
from numpy.random import Generator

from filters.arrays import Matrix, Vector
from filters.compiled import kernel, subroutine
from filters.simd.elementary import circle, log
from filters.simd.linalg import write_vectors
from filters.simd.vector import WIDTH, SimdArray, SimdFloat, any_positive, broadcast, empty, load, sqrt, uniform, where

_STRETCH = 2**20
"""Places in the stream that are set aside for each lane."""
_MAX_ATTEMPTS = 50
"""Each fails less than one time in twenty, unless the freedom is not a number."""


def new_seed(random: Generator) -> int:
    return random.bit_generator.random_raw() >> 1


def bartlett_noise(freedom: float | Vector, size: int, count: int, random: Generator) -> Matrix:
    """(k (k + 1) / 2, count), each column as `draw_noise` gives it."""
    return _fill(np.full(count, freedom, float), size, new_seed(random))


@kernel
def _fill(freedoms: Vector, size: int, seed: int) -> Matrix:
    noise = np.empty((size * (size + 1) // 2, len(freedoms)))
    for first in range(0, len(freedoms), WIDTH):
        write_vectors(noise, first, draw_noise(load(freedoms, (first,)), size, seed, first))
    return noise


@subroutine
def draw_noise(freedom: SimdFloat, size: int, seed: int, first: int) -> SimdArray:
    """For the lanes from `first` on: k halved chi-squares, then standard normals. `freedom` is at least k + 1."""
    cells, place = size * (size + 1) // 2, first * _STRETCH
    noise = empty((cells + 1,))
    for row in range(size, cells, 2):
        noise[row], noise[row + 1] = _normals(seed, place + row)
    for row in range(size):
        noise[row] = _gamma(0.5 * (freedom - (size - 1 - row)), seed, place + cells + 1 + 3 * _MAX_ATTEMPTS * row)
    return noise


@subroutine
def _normals(seed: int, place: int) -> tuple[SimdFloat, SimdFloat]:
    """Box and Muller (1958), from two places of the stream."""
    radius = sqrt(-2.0 * log(uniform(seed, place)))
    cosine, sine = circle(uniform(seed, place + 1) - 0.5)
    return radius * cosine, radius * sine


@subroutine
def _gamma(shape: SimdFloat, seed: int, start: int) -> SimdFloat:
    """Marsaglia and Tsang (2000), for shapes of one or more. Each attempt takes three places of the stream."""
    centre, result, waiting = shape - 1 / 3, broadcast(math.nan), broadcast(1.0)
    for attempt in range(_MAX_ATTEMPTS):
        normal, _ = _normals(seed, start + 3 * attempt)
        root = 1.0 + normal / sqrt(9.0 * centre)
        cube = root * root * root
        bound = 0.5 * normal * normal + centre * (1.0 - cube + log(cube))
        result = where(waiting > 0.0, centre * cube, result)
        waiting = where(log(uniform(seed, start + 3 * attempt + 2)) < bound, 0.0, waiting)
        if not any_positive(waiting):
            break
    return result
