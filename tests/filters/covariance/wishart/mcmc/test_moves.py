"""Each move of the sampler against a plain twin that works from SciPy's densities."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, special, stats

from benchmarks.wishart.published import OPENING, SWITCHING
from filters.covariance.wishart.mcmc.coordinates import Coordinates, Frame
from filters.covariance.wishart.mcmc.covariance_moves import move_covariances
from filters.covariance.wishart.mcmc.density import Density, Point
from filters.covariance.wishart.mcmc.flips import flip_regimes
from filters.covariance.wishart.mcmc.path import Path
from filters.covariance.wishart.mcmc.prior import Prior
from filters.covariance.wishart.mcmc.regime_moves import draw_levels, widen_jumps
from filters.covariance.wishart.parameters import Parameters, matrix_function, matrix_power
from filters.covariance.wishart.simulation import simulate
from filters.matrices import lower_triangle
from filters.simd.batched import to_batch

SIZE, LENGTH = 3, 35
TRUTH = Parameters(0.7, 14.0, SWITCHING.levels[:, :SIZE, :SIZE].copy(), np.array([[0.7, 0.3], [0.4, 0.6]]))
START = OPENING[:SIZE, :SIZE].copy()
EVIDENCE, COVARIANCES, REGIMES = simulate(TRUTH, START, LENGTH, np.random.default_rng(1))
SCATTERS, COUNTS = EVIDENCE.weighted(0.0)
PATH, PATH_OPENING = Path.of(to_batch(COVARIANCES)), Path.of(START[..., None])
DENSITY = Density(matrix_function(START, np.log), REGIMES, to_batch(SCATTERS), COUNTS, Prior())


def scales(parameters, covariances, regimes):
    bread = matrix_power(np.array([START, *covariances[:-1]]), parameters.persistence / 2)
    return bread @ parameters.scales[regimes] @ bread


def plain_density(parameters, covariances, regimes):
    """With respect to |C|^(-(k + 1) / 2) dC in covariances and levels, which multiplying them leaves alone."""
    determinants, priors = np.linalg.slogdet(covariances)[1], scales(parameters, covariances, regimes)
    total = parameters.freedom / 2 * (np.linalg.slogdet(priors / 2)[1] - determinants).sum()
    total -= LENGTH * special.multigammaln(parameters.freedom / 2, SIZE)
    total -= (COUNTS @ determinants + np.einsum("tii->", np.linalg.solve(covariances, priors + SCATTERS))) / 2
    total += np.log(parameters.transition[np.append(0, regimes[:-1]), regimes]).sum()
    return total + Prior().log_density(parameters) + (SIZE + 1) / 2 * np.linalg.slogdet(parameters.levels)[1].sum()


def point_of(parameters, covariances):
    levels, logarithms = (matrix_function(each, np.log) for each in (parameters.levels, covariances))
    return Point(parameters.persistence, parameters.freedom, levels, to_batch(logarithms))


def log_volume(matrix):
    """Of the invariant measure in the coordinates of the logarithm, from the derivative of the exponential."""
    logarithm, rows = matrix_function(matrix, np.log), []
    for i, j in zip(*np.tril_indices(SIZE), strict=True):
        direction = np.zeros((SIZE, SIZE))
        direction[i, j] = direction[j, i] = 1
        rows.append(lower_triangle(linalg.expm_frechet(logarithm, direction)[1]))
    return np.linalg.slogdet(rows)[1] - (SIZE + 1) / 2 * np.trace(logarithm)


def test_the_joint_density_equals_its_twin_even_where_eigenvalues_coincide():
    other = replace(TRUTH, persistence=0.4, freedom=9.0, levels=np.array([TRUTH.levels[0], np.eye(SIZE)]))
    gaps = [
        DENSITY(point_of(parameters, covariances))[0]
        - plain_density(parameters, covariances, REGIMES)
        - sum(map(log_volume, [*covariances, *parameters.levels]))
        for parameters, covariances in (
            (TRUTH, COVARIANCES),
            (other, np.array([2 * np.eye(SIZE), *COVARIANCES[:0:-1]])),
        )
    ]
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-6)


def coordinates():
    frame = Frame.around(PATH.logarithms().mean(axis=-1))
    measurements = frame.measurements(PATH, DENSITY.scatters, COUNTS)
    return Coordinates(DENSITY, frame, measurements), frame, measurements


def test_the_gradient_is_that_of_the_density():
    space = coordinates()[0]
    position = space.position(point_of(TRUTH, COVARIANCES))
    steps = 1e-5 * np.eye(len(position))[np.r_[:20, 20 : len(position) : 7, -1]]
    changes = [(space.log_density(position + step)[0] - space.log_density(position - step)[0]) / 2 for step in steps]
    np.testing.assert_allclose(steps @ space.log_density(position)[1], changes, rtol=1e-4, atol=1e-9)


def test_shocks_are_the_standardised_departures_from_the_linear_models_posterior():
    (space, frame, measurements), point = coordinates(), point_of(TRUTH, COVARIANCES)
    position = space.position(point)
    for there, back in zip(point, space.point(position), strict=True):
        np.testing.assert_allclose(back, there, atol=1e-12)
    rows = position[2:].reshape(2 + LENGTH, -1)
    pushes, steps = rows[REGIMES], np.eye(LENGTH) - 0.7 * np.eye(LENGTH, k=-1)
    pushes[0] += 0.7 * frame.swings(DENSITY.opening[..., None])[0]
    precision = 14 * steps.T @ steps + np.diag(COUNTS)
    mean = np.linalg.solve(precision, 14 * steps.T @ pushes + measurements)
    root = np.linalg.cholesky(precision[::-1, ::-1] / 2)[::-1, ::-1].T
    np.testing.assert_allclose(rows[2:], root @ (frame.swings(point.logarithms) - mean), atol=1e-10)


@pytest.mark.parametrize("first", [0, 1])
def test_covariances_move_as_their_twin_does(first):
    dates, priors, random = np.arange(first, LENGTH, 2), scales(TRUTH, COVARIANCES, REGIMES), np.random.default_rng(2)
    later = np.minimum(dates + 1, LENGTH - 1)
    bread, worth = matrix_power(COVARIANCES[later], 0.5 / 0.7), 14 * 0.7**2 * (later > dates)
    origins = bread @ matrix_power(TRUTH.levels, -1 / 0.7)[REGIMES[later]] @ bread
    laws, freedoms = priors[dates] + SCATTERS[dates] + worth[:, None, None] * origins, 15 + worth
    proposals, expected = Path.drawn(to_batch(laws), freedoms, random).power(1.0).T, COVARIANCES.copy()
    for date, proposal, law, freedom in zip(dates, proposals, laws, freedoms, strict=True):
        weights = []
        for covariance in (proposal, COVARIANCES[date]):
            trial = np.array([*COVARIANCES[:date], covariance, *COVARIANCES[date + 1 :]])
            offer = stats.invwishart.logpdf(covariance, freedom, law) + 2 * np.linalg.slogdet(covariance)[1]
            weights.append(plain_density(TRUTH, trial, REGIMES) - offer)
        if weights[0] - weights[1] > -random.standard_exponential():
            expected[date] = proposal
    given = PATH, PATH_OPENING, REGIMES, TRUTH, DENSITY.scatters, COUNTS
    path, accepted = move_covariances(dates, *given, np.random.default_rng(2))
    assert 0 < accepted < len(dates)
    np.testing.assert_allclose(path.power(1.0).T, expected, atol=1e-7)


def multiplied(state, level_shifts, shifts):
    parameters, covariances, regimes = state
    levels = parameters.levels * np.exp(level_shifts)[:, None, None]
    return replace(parameters, levels=levels), covariances * np.exp(shifts)[:, None, None], regimes


def plain_flip(state, t):
    """The state after a flip at t, and the log ratio by which it is screened."""
    parameters, covariances, regimes = state
    log_levels, fades = matrix_function(parameters.levels, np.log), 0.7 ** np.arange(LENGTH)
    difference = log_levels[1 - regimes[t]] - log_levels[regimes[t]]
    jump, flipped, shifts = np.trace(difference) / SIZE, regimes ^ (np.arange(LENGTH) == t), np.zeros(LENGTH)
    reach = min(1 + ((jump * fades) ** 2 * 14 * SIZE > 0.2).sum(), LENGTH - t)
    shifts[t : t + reach] = jump * fades[:reach]

    tilted, anchor = covariances.copy(), max(t - 8, -1)
    bread = matrix_power(START if anchor < 0 else covariances[anchor], 0.35)
    for date in range(anchor + 1, min(anchor + 16, LENGTH)):
        tilt = linalg.expm(((date >= t) - (date - anchor) / 16) * (difference - jump * np.eye(SIZE)) / 2)
        carrier = bread @ tilt @ np.linalg.inv(bread)
        tilted[date] = carrier @ covariances[date] @ carrier.T
    giving = -jump / LENGTH
    proposal = multiplied((parameters, tilted, flipped), np.full(2, giving), shifts + giving * fades.cumsum())

    chances = [np.log(TRUTH.transition[np.append(0, each[:-1]), each]).sum() for each in (flipped, regimes)]
    surprises = np.einsum("tii->t", np.linalg.solve(covariances, SCATTERS))
    return proposal, chances[0] - chances[1] - (SIZE * COUNTS @ shifts + surprises @ np.expm1(-shifts)) / 2


def assert_same_state(path, parameters, state):
    np.testing.assert_allclose(parameters.levels, state[0].levels)
    np.testing.assert_allclose(path.power(1.0).T, state[1], atol=1e-7)


def test_regimes_flip_as_their_twin_does_and_a_second_flip_undoes_the_first():
    state, random = (TRUTH, COVARIANCES, REGIMES), np.random.default_rng(2)
    for t in range(LENGTH):
        proposal, forth = plain_flip(state, t)
        undone, back = plain_flip(proposal, t)
        np.testing.assert_allclose(undone[1], state[1], atol=1e-9)
        log_ratio = plain_density(*proposal) - plain_density(*state) + min(back, 0) - min(forth, 0)
        if ([forth, log_ratio] > -random.standard_exponential(2)).all():
            state = proposal
    misfits = np.tensordot(TRUTH.scales, PATH.innovations(PATH_OPENING, 0.7))
    path, parameters, regimes = flip_regimes(PATH, PATH_OPENING, TRUTH, misfits, DENSITY, np.random.default_rng(2))
    assert set(regimes - REGIMES) == {-1, 0, 1}
    np.testing.assert_equal(regimes, state[2])
    assert_same_state(path, parameters, state)


def test_jumps_widen_as_their_twin_does():
    state, random = (TRUTH, COVARIANCES, REGIMES), np.random.default_rng(2)
    shifts = np.arange(2) - REGIMES.mean()
    faded = np.convolve(shifts[REGIMES], 0.7 ** np.arange(LENGTH))[:LENGTH]
    step = 2.4 / np.sqrt(SIZE * (faded @ faded + (SIZE + 25) * shifts @ shifts) / 2)
    path, parameters, own_random = PATH, TRUTH, np.random.default_rng(2)
    for _ in range(20):
        change = step * random.standard_normal()
        proposal = multiplied(state, change * shifts, change * faded)
        if plain_density(*proposal) - plain_density(*state) > -random.standard_exponential():
            state = proposal
        path, parameters = widen_jumps(path, parameters, DENSITY, own_random)
    assert path is not PATH
    assert_same_state(path, parameters, state)


def test_levels_are_drawn_about_their_conditional_mean():
    innovations, random = PATH.innovations(PATH_OPENING, 0.7), np.random.default_rng(2)
    draws = np.array([draw_levels(innovations, REGIMES, 14.0, Prior(), random) for _ in range(400)])
    for regime in (0, 1):
        own = innovations[..., regime == REGIMES]
        law = stats.wishart(SIZE + 25 + 14 * own.shape[-1], np.linalg.inv(30 * np.eye(SIZE) + 14 * own.sum(axis=-1)))
        assert (np.abs(draws[:, regime].mean(axis=0) - law.mean()) < 4 * np.sqrt(law.var() / len(draws))).all()
