"""One form for every distribution of a return: its quantiles at fixed levels.

Between two levels the quantile is linear in the normal score, and beyond the ends it goes on along the last
segment. A table is thus a piecewise-linear transform of a standard normal: exact for the normal, within about
0.1% for a Student t, and with a density, a distribution function and a tail mean in closed form. Fitted,
simulated and empirical distributions all fit it, so one kernel pools them all.
"""

import numpy as np
from scipy.special import ndtr

SCORES = np.linspace(-5.0, 5.0, 81)
LEVELS = ndtr(SCORES)
