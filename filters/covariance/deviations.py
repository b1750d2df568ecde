"""The scale of each symbol's returns, for models whose parameters are stated for returns of size one."""

import numpy as np

from filters.arrays import Vector
from filters.model import FitError
from filters.observation import History


def return_deviations(history: History) -> Vector:
    deviations = np.sqrt((history.returns**2).mean(axis=0))
    if not deviations.all():
        raise FitError("a symbol's price never moved")
    return deviations
