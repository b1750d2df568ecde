"""Simulated markets, and the matrix recursion written out plainly."""

import numpy as np

from filters.observation import History


def generator(seed=0):
    return np.random.default_rng([11, seed])


def market(length, size, moves=12, seed=0):
    """Persistent volatility that no model here describes exactly."""
    random = generator(seed)
    level = np.zeros((length, size))
    for t in range(1, length):
        level[t] = 0.95 * level[t - 1] + 0.1 * random.standard_normal() + 0.04 * random.standard_normal(size)
    root = np.linalg.cholesky(0.4 + 0.6 * np.eye(size)) * np.linspace(0.01, 0.03, size)[:, None]
    paths = random.standard_normal((length, moves, size)) @ root.T * np.exp(level)[:, None] / np.sqrt(moves)
    return History.of(paths.sum(axis=1), paths.mT @ paths if moves > 1 else None)


def expectation(model, loadings, target, realized, expected):
    """The next S from lists of the past R and S, which begin with enough copies of the target."""
    feedback, drivers = model.lags()
    past = {name: np.mean([realized[-1 - lag] for lag in span], axis=0) for name, span in drivers.items()}
    past |= {"persistence" + f"_{lag}" * (lag > 1): expected[-lag] for lag in range(1, feedback + 1)}
    if model.targeting:
        return target + sum(loadings[name] @ (past[name] - target) @ loadings[name].T for name in past)
    terms = sum(loadings[name] @ past[name] @ loadings[name].T for name in past)
    return terms + loadings["intercept"] @ loadings["intercept"].T


def filtered(model, loadings, matrices, target=None, ahead=1):
    """S for each of the matrices, and for `ahead` more intervals."""
    target = matrices.mean(axis=0) if target is None else target
    realized, expected = [target] * 20, [target] * 21
    for t in range(len(matrices) + ahead - 1):
        realized.append(matrices[t] if t < len(matrices) else expected[-1])
        expected.append(expectation(model, loadings, target, realized, expected))
    return np.array(expected[20:])


def quasi_likelihoods(expected, matrices):
    return -(np.linalg.slogdet(expected)[1] + np.trace(np.linalg.solve(expected, matrices), axis1=1, axis2=2)) / 2


def assert_recovered(parameters, truth, errors=4):
    """Each within so many of its standard errors, which are small enough for that to mean something."""
    found = {parameter.name: parameter for parameter in parameters}
    for name, value in truth.items():
        assert abs(found[name].value - value) < errors * found[name].error, found[name]
    assert np.median([found[name].error / max(abs(value), 0.2) for name, value in truth.items()]) < 0.25
