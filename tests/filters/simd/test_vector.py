"""Functions of SIMD vectors against the C library and SciPy, and their random numbers against the distributions."""

import re

import numba
import numpy as np
import pytest
from scipy import special, stats

from filters.covariance.wishart.bartlett import bartlett_noise
from filters.simd.elementary import circle, exp, log, log_gamma
from filters.simd.vector import WIDTH, load, store, uniform


@numba.njit
def evaluate(points, results):
    for first in range(0, len(points), WIDTH):
        x = load(points, (first,))
        for row, result in enumerate((exp(x), log(x), log_gamma(x), *circle(x), uniform(1234567, first // WIDTH))):
            store(results, (row, first), result)


def values(name, points):
    results = np.empty((6, len(points)))
    evaluate(np.array(points, float), results)
    return results[["exp", "log", "log_gamma", "cosine", "sine", "uniform"].index(name)]


@pytest.mark.parametrize(
    ("name", "twin", "points", "relative", "absolute"),
    [
        ("exp", np.exp, np.linspace(-700, 700, 9999), 5e-16, 0),
        ("log", np.log, np.append(np.geomspace(1e-299, 1e299, 9999), np.linspace(0.5, 2, 999)), 5e-16, 0),
        ("log_gamma", special.gammaln, np.geomspace(0.2, 1e6, 999), 1e-14, 1e-12),
        ("cosine", lambda turns: np.cos(2 * np.pi * turns), np.linspace(-0.5, 0.5, 999), 0, 1e-15),
        ("sine", lambda turns: np.sin(2 * np.pi * turns), np.linspace(-0.5, 0.5, 999), 0, 1e-15),
    ],
)
def test_a_function_matches_its_twin_to_the_last_digits(name, twin, points, relative, absolute):
    np.testing.assert_allclose(values(name, points), twin(points), relative, absolute)


def test_an_argument_out_of_range_gives_no_plausible_number():
    assert np.isnan(values("log", [0, -1, np.inf, np.nan])).all()
    np.testing.assert_equal(values("exp", [-np.inf, -1e4, 1e4, np.inf, np.nan]), [0, 0, np.inf, np.inf, np.nan])


def test_lanes_past_the_end_of_a_row_are_not_written():
    memory = np.full(6 * 3 + WIDTH, 7.0)
    evaluate(np.ones(3), memory[: 6 * 3].reshape(6, 3))
    assert (memory[6 * 3 :] == 7).all()


def test_the_arithmetic_compiles_to_vector_instructions():
    values("exp", [1.0])
    assert re.search(r"fdiv contract <\d+ x double>", evaluate.inspect_llvm(evaluate.signatures[0]))


def test_the_uniforms_are_those_of_splitmix():
    state, expected = 1234567, []
    for _ in range(40):
        bits = state = (state + 0x9E3779B97F4A7C15) % 2**64
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
        expected.append((((bits ^ bits >> 31) >> 12) + 0.5) / 2**52)
    assert values("uniform", np.ones(40)).tolist() == expected


@pytest.mark.parametrize("freedom", [4.0, 9.5, 300.0])
def test_bartlett_noise_is_independent_gammas_and_normals(freedom):
    count = 50_001
    noise = bartlett_noise(freedom, 3, count, np.random.default_rng(1))
    shapes = (freedom - np.array([[2], [1], [0]])) / 2
    levels = np.vstack([special.gammainc(shapes, noise[:3]), special.ndtr(noise[3:])])
    assert min(stats.kstest(row, "uniform").pvalue for row in levels) > 0.001 / len(levels)
    # Each row beside the others, their sizes, and the same in the next lane and the next vector.
    features = np.vstack([levels, np.abs(levels - 0.5)])
    correlations = np.corrcoef(np.vstack([np.roll(features, lag, axis=1) for lag in (0, 1, WIDTH)]))
    assert np.abs(np.triu(correlations, 1)).max() < 4.5 / np.sqrt(count)
