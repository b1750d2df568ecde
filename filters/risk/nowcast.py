"""A covariance forecast, updated by the returns of the interval that is still open.

    N = S + sum over returns of  a (r r' - share S),    a = 1 / (2 + 20 share)

`share` is the part of the interval's variance that a return covers, so each term has mean zero. The reaction a is that
of a daily EWMA (0.045) for one return over the whole interval, and nears that of a HEAVY model (0.5) as the returns
get finer and their squares less noisy (Shephard and Sheppard 2010).
"""

import numpy as np

from filters.arrays import Matrix, Vector
from filters.matrices import outer

_MOST_REACTION = 0.5
_PRIOR_RETURNS = 20.0
"""The forecast counts for about this many squared returns."""


def nowcast(covariance: Matrix, moves: Matrix, shares: Vector, covered: Vector, spans: Vector | None = None) -> Matrix:
    """`moves` are (n, k) returns with their (n,) `shares`; `covered` is the (k,) part of them that each symbol saw.

    A symbol that has fallen silent has not been calm, so its variance is let go only as far as it has been watched.
    Returns that overlap are no less noisy for being many: `spans` are the shares by which they then react.
    """
    reactions = 1 / (1 / _MOST_REACTION + _PRIOR_RETURNS * (shares if spans is None else spans))
    kept = np.sqrt(1 - min(float(reactions @ shares), _MOST_REACTION) * covered)
    return covariance * outer(kept) + (moves.T * reactions) @ moves
