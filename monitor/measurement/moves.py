"""Which moves of a price are too strange to learn from at once. Moves are log returns, so units do not matter."""

import math

SMALLEST_DOUBTED = math.log(1.45)
LARGEST_BELIEVED = math.log(5)
"""Beyond it, standing still for some closes does not make a move credible."""
LARGEST_CRASH = math.log(20)

_IMPLAUSIBLE = ((1.5, 25), (2.8, 8), (8, 0))
"""A move is implausible if it is beyond one of these factors, and beyond so many of the symbol's usual moves."""
_SPLITS = (*range(2, 11), 12, 15, 20, 25, 30, 40, 50)
_UNITS = tuple(10**power for power in range(2, 10))


def split_ratio(move: float, usual: float) -> float | None:
    """The ratio of the split, or of the change of units, that would leave an ordinary move. Under 1 for a rise."""
    size = abs(move)
    if move < 0 and size > 20 * usual and abs(size - math.log(1.5)) < min(max(3 * usual, 0.01), 0.03):
        return 1.5
    ratio = min((*_SPLITS, *_UNITS), key=lambda ratio: abs(size - math.log(ratio)))
    tolerance = 0.3 if ratio in _UNITS else min(max(5 * usual, 0.05), 0.08)
    if size > 10 * usual and abs(size - math.log(ratio)) < tolerance:
        return ratio if move < 0 else 1 / ratio
    return None


def is_implausible(move: float, usual: float) -> bool:
    size = abs(move)
    return size > SMALLEST_DOUBTED and (
        split_ratio(move, usual) is not None
        or any(size > math.log(factor) and size > moves * usual for factor, moves in _IMPLAUSIBLE)
    )


def describe(move: float, ratio: float | None) -> str:
    change = f"fall of {-math.expm1(move):.1%}" if move < 0 else f"rise to {math.exp(min(move, 700)):.3g} times"
    if ratio is None:
        return f"its {change} is implausible"
    if (whole := max(ratio, 1 / ratio)) > _SPLITS[-1] + 1:
        return f"its {change} looks like a change of units by {whole:.0f}"
    terms = "3-for-2" if ratio == 1.5 else f"{whole:.0f}-for-1" if ratio > 1 else f"1-for-{whole:.0f}"
    return f"its {change} looks like a {terms} split"
