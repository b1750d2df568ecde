"""Two filters of the regimes, which share their step from one belief to the next.

`collapsed` takes the sum of past jumps to be normal. It is deterministic and smooth in the parameters, and runs a
draw in each SIMD lane. `particles` keeps histories of regimes apart, and runs a particle in each lane: it weighs every
pair of particle and regime exactly, and keeps as many pairs as there were particles, none of them twice (Fearnhead
and Clifford 2003). Its estimate of the likelihood is unbiased.

`table` is `Dynamics.table` and `levels` is `Dynamics.levels_row`: with None, the matrix power is not even compiled.
A matrix is stored as its lower triangle, row by row.
"""

import math

import numpy as np

from filters.arrays import Array, Integers, Matrix, Vector
from filters.compiled import kernel, kernel_with, subroutine
from filters.covariance.wishart.jump.dynamics import (
    CONSTANT,
    DRIFT,
    EXPONENT,
    JUMPS,
    LEVERAGE,
    MARKET_SHARE,
    MEMORY,
    PERSISTENCE,
    SPREAD,
    TAIL,
    WIDENING,
)
from filters.simd import linalg
from filters.simd.elementary import exp, log
from filters.simd.vector import WIDTH, SimdArray, SimdFloat, broadcast, empty, load, sqrt, store, where

_LEAST_WEIGHT, _LEAST_DOUBT = 1e-100, 1e-10
_LARGEST_FALL = 4.0
"""In standard deviations: a market move counts for no more than this in the leverage effect."""


@kernel
def collapsed(
    table: Matrix, levels: int | None, returns: Matrix, scales: Matrix, weights: Matrix, doubts: Vector
) -> Vector:
    """The (n,) log-likelihoods. It moves on, in place, the (cells, n) `scales`, the (regimes, n) `weights` of the next
    regime, and the (n,) `doubts`: the variance of the sum of past jumps that the scales do not hold."""
    regimes, size, totals = len(weights), returns.shape[1], np.empty(table.shape[1])
    roots, whitened, joint = empty((size, size)), empty((size,)), empty((regimes, 3))
    for first in range(0, len(totals), WIDTH):
        own, total, doubt = linalg.read_vectors(table, first), broadcast(0.0), load(doubts, (first,))
        scale, prior = linalg.read_vectors(scales, first), linalg.read_vectors(weights, first)
        fade = own[PERSISTENCE] * own[MEMORY] / (own[MEMORY] + 1.0)
        for t in range(len(returns)):
            log_determinant, market, rest = _whiten(scale, returns[t], roots, whitened)
            # Gauss-Hermite quadrature over that sum, on the nodes -step, 0 and step.
            step, largest = sqrt(3.0 * doubt), broadcast(-math.inf)
            factor, market_factor = exp(0.5 * step), exp(0.5 * step * (1.0 + own[MARKET_SHARE]))
            volume = log_determinant - (size + own[MARKET_SHARE]) * step
            square, others = market * market * market_factor * market_factor, rest * factor * factor
            for node in range(3):
                for regime in range(regimes):
                    joint[regime, node] = _log_density(own, regime, size, volume, square, others)
                    largest = where(joint[regime, node] > largest, joint[regime, node], largest)
                volume += (size + own[MARKET_SHARE]) * step
                square, others = square / (market_factor * market_factor), others / (factor * factor)
            mass, jump, second = broadcast(0.0), broadcast(0.0), broadcast(0.0)
            for regime in range(regimes):
                part = broadcast(0.0)
                for node in range(3):
                    share = prior[regime] * exp(joint[regime, node] - largest) * (2 / 3 if node == 1 else 1 / 6)
                    offset = own[JUMPS + 3 * regime] + (node - 1) * step
                    part, jump, second = part + share, jump + share * offset, second + share * offset * offset
                joint[regime, 0], prior[regime], mass = part, 0.0, mass + part
            for regime in range(regimes):
                for following in range(regimes):
                    prior[following] += joint[regime, 0] / mass * own[JUMPS + (3 + regime) * regimes + following]
            jump, total = jump / mass, total + largest + log(mass)
            doubt = fade * fade * (second / mass - jump * jump) + _LEAST_DOUBT
            _advance(scale, own, levels, returns[t], jump, log_determinant, market, rest, roots)
        linalg.write_vectors(scales, first, scale)
        linalg.write_vectors(weights, first, prior)
        store(doubts, (first,), doubt)
        store(totals, (first,), total)
    return totals


@kernel
def particles(
    table: Matrix, levels: int | None, returns: Matrix, uniforms: Matrix, scales: Array, weights: Array
) -> tuple[Vector, Matrix]:
    """Move each draw's own filter on in place: its (n, cells, m) `scales`, and the (n, regimes, m) `weights` of each
    particle and next regime. `uniforms` is (n, T).

    Gives the (n,) log-likelihoods; and of the last interval, (n, regimes + 1), each regime's probability and the
    effective number of pairs before any was dropped.
    """
    (draws, regimes, count), cells, size = weights.shape, scales.shape[1], returns.shape[1]
    totals, last = np.zeros(draws), np.zeros((draws, regimes + 1))
    own, scale, roots, whitened = empty((len(table),)), empty((cells,)), empty((size, size)), empty((size,))
    joint, facts, chosen = np.empty((regimes, count)), np.empty((3, count)), np.empty((cells + 4, count))
    pairs, kept = np.empty(count, np.int64), np.empty(count)
    for draw in range(draws):
        for row in range(len(table)):
            own[row] = table[row, draw]
        for t in range(len(returns)):
            for first in range(0, count, WIDTH):
                for cell in range(cells):
                    scale[cell] = load(scales, (draw, cell, first))
                log_determinant, market, rest = _whiten(scale, returns[t], roots, whitened)
                store(facts, (0, first), log_determinant)
                store(facts, (1, first), market)
                store(facts, (2, first), rest)
                for regime in range(regimes):
                    density = _log_density(own, regime, size, log_determinant, market * market, rest)
                    store(joint, (regime, first), density)
            totals[draw] += _weigh(joint, weights, draw, last)
            _prune(joint.reshape(-1), uniforms[draw, t], pairs, kept)
            regime = 0
            for child in range(count):
                while pairs[child] >= (regime + 1) * count:
                    regime += 1
                parent = pairs[child] - regime * count
                for cell in range(cells):
                    chosen[cell, child] = scales[draw, cell, parent]
                for row in range(3):
                    chosen[cells + row, child] = facts[row, parent]
                chosen[cells + 3, child] = table[JUMPS + 3 * regime, draw]
                for following in range(regimes):
                    move = table[JUMPS + (3 + regime) * regimes + following, draw]
                    weights[draw, following, child] = kept[child] * move
            for first in range(0, count, WIDTH):
                for cell in range(cells):
                    scale[cell] = load(chosen, (cell, first))
                log_determinant, market = load(chosen, (cells, first)), load(chosen, (cells + 1, first))
                rest, jump = load(chosen, (cells + 2, first)), load(chosen, (cells + 3, first))
                _advance(scale, own, levels, returns[t], jump, log_determinant, market, rest, roots)
                for cell in range(cells):
                    store(scales, (draw, cell, first), scale[cell])
    return totals, last


@kernel_with(fastmath={"reassoc", "contract"})
def mean_covariance(scales: Array, weights: Array, shares: Vector, whole: Matrix, market: Matrix, size: int) -> Matrix:
    """Of the next return, over the draws with their `shares`. `whole` and `market` are `Dynamics.growths`."""
    draws, regimes, count = weights.shape
    sums, plain, common = np.zeros((scales.shape[1], count)), np.empty(count), np.empty(count)
    for draw in range(draws):
        plain[:], common[:] = 0.0, 0.0
        for regime in range(regimes):
            for n in range(count):
                plain[n] += shares[draw] * whole[regime, draw] * weights[draw, regime, n]
                common[n] += shares[draw] * market[regime, draw] * weights[draw, regime, n] / scales[draw, 0, n]
        for i in range(size):
            for j in range(i + 1):
                row, column = i * (i + 1) // 2, j * (j + 1) // 2
                for n in range(count):
                    explained = scales[draw, row, n] * scales[draw, column, n]
                    sums[row + j, n] += plain[n] * scales[draw, row + j, n] + common[n] * explained
    mean = np.empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            mean[i, j] = mean[j, i] = sums[i * (i + 1) // 2 + j].sum()
    return mean


@subroutine
def _whiten(
    scale: SimdArray, move: Vector, roots: linalg.SimdMatrix, whitened: SimdArray
) -> tuple[SimdFloat, SimdFloat, SimdFloat]:
    """The log determinant of S; and of the return whitened by S, its first element and the others' sum of squares."""
    _factorise(scale, roots)
    rest = broadcast(0.0)
    for i in range(len(move)):
        remainder = broadcast(move[i])
        for j in range(i):
            remainder -= roots[i, j] * whitened[j]
        whitened[i] = remainder / roots[i, i]
        if i:
            rest += whitened[i] * whitened[i]
    return linalg.log_determinant(roots), whitened[0], rest


@subroutine
def _factorise(scale: SimdArray, roots: linalg.SimdMatrix) -> None:
    for i in range(len(roots)):
        for j in range(i + 1):
            roots[i, j] = scale[i * (i + 1) // 2 + j]
    linalg.factorise(roots)


@subroutine
def _log_density(
    own: SimdArray, regime: int, size: int, log_determinant: SimdFloat, square: SimdFloat, rest: SimdFloat
) -> SimdFloat:
    row = JUMPS + 3 * regime
    distance = (square * own[row + 2] + rest) * own[row + 1]
    volume = log_determinant + (size + own[MARKET_SHARE]) * own[row]
    return own[CONSTANT] - 0.5 * volume - own[EXPONENT] * log(1.0 + distance / own[SPREAD])


@subroutine
def _advance(
    scale: SimdArray,
    own: SimdArray,
    levels: int | None,
    move: Vector,
    jump: SimdFloat,
    log_determinant: SimdFloat,
    market: SimdFloat,
    rest: SimdFloat,
    roots: linalg.SimdMatrix,
) -> None:
    """Let S jump, take in the return, and carry the belief through the transition to the next interval's S."""
    market_jump = own[MARKET_SHARE] * jump
    size, memory, growth, market_growth = len(move), own[MEMORY], exp(jump), exp(market_jump)
    distance = (market * market / market_growth + rest) / growth
    # A Student t return counts as a normal one, weighted by the expected precision of its own shock.
    worth = (1.0 + size * own[TAIL]) / (1.0 + distance * own[TAIL] / own[WIDENING])
    staying = growth * memory / (memory + 1.0)
    news, common = worth / (memory + 1.0), staying * (market_growth - 1.0) / scale[0]
    for i in range(size):
        roots[i, 0] = scale[i * (i + 1) // 2]
    for i in range(size):
        for j in range(i + 1):
            cell = i * (i + 1) // 2 + j
            scale[cell] = staying * scale[cell] + common * roots[i, 0] * roots[j, 0] + news * (move[i] * move[j])
    if levels is not None:
        _raise(scale, own, levels, roots)
        return
    log_size = log(staying) + (log_determinant + market_jump + log(1.0 + worth * distance / memory)) / size
    fall = -market / sqrt(1.0 + market * market / _LARGEST_FALL**2)
    factor = exp(own[DRIFT] + own[LEVERAGE] * fall + (own[PERSISTENCE] - 1.0) * log_size)
    staying, pull = factor * own[PERSISTENCE], factor * (1.0 - own[PERSISTENCE]) * exp(log_size)
    for cell in range(len(scale)):
        scale[cell] *= staying
    for i in range(size):
        scale[i * (i + 3) // 2] += pull


@subroutine
def _raise(scale: SimdArray, own: SimdArray, levels: int, roots: linalg.SimdMatrix) -> None:
    """S becomes exp(drift) S^(d/2) level S^(d/2)."""
    size = len(roots)
    _factorise(scale, roots)
    bread = linalg.power(roots, 0.5 * own[PERSISTENCE])[0]
    for i in range(size):
        for j in range(size):
            roots[i, j] = own[levels + i * size + j]
    following, factor = linalg.sandwich(bread, roots), exp(own[DRIFT])
    for i in range(size):
        for j in range(i + 1):
            scale[i * (i + 1) // 2 + j] = factor * following[i, j]


@subroutine
def _weigh(joint: Matrix, weights: Array, draw: int, last: Matrix) -> float:
    """Turn the pairs' log densities into their posterior weights, and give the log density of the return."""
    (regimes, count), largest, mass, squares = joint.shape, -math.inf, 0.0, 0.0
    for regime in range(regimes):
        for n in range(count):
            largest = max(largest, joint[regime, n])
    for regime in range(regimes):
        for first in range(0, count, WIDTH):
            density = exp(load(joint, (regime, first)) - largest)
            store(joint, (regime, first), density * load(weights, (draw, regime, first)))
        part = 0.0
        for n in range(count):
            part += joint[regime, n]
        last[draw, regime] = part
        mass += part
    inverse = 1 / mass
    for regime in range(regimes):
        last[draw, regime] *= inverse
        for n in range(count):
            joint[regime, n] = joint[regime, n] * inverse + _LEAST_WEIGHT
            squares += joint[regime, n] ** 2
    last[draw, regimes] = 1 / squares
    return largest + math.log(mass)


@subroutine
def _prune(joint: Vector, uniform: float, pairs: Integers, kept: Vector) -> None:
    """Keep the pairs above a threshold as they are, and a systematic sample of the rest, with that as their weight."""
    count, heavy, threshold = len(pairs), 0, 1 / len(pairs)
    for _ in range(count):
        above, light = 0, 0.0
        for weight in joint:
            above += weight > threshold
            light += 0.0 if weight > threshold else weight
        if above == heavy or above >= count:
            break
        heavy, threshold = above, light / (count - above)
    child, reach, inverse = 0, -uniform, 1 / threshold
    for pair in range(len(joint)):
        if child == count:
            return
        reach += min(joint[pair] * inverse, 1.0)
        pairs[child], kept[child] = pair, max(joint[pair], threshold)
        child += reach > child
    for spare in range(child, count):  # Rounding can leave the last place empty.
        pairs[spare], kept[spare] = len(joint) - 1, _LEAST_WEIGHT
