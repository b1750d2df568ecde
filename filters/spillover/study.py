"""The three-phase model fitted to a run of days."""

import numpy as np

from filters.arrays import Matrix
from filters.covariance.autoregressive.long_run import LongRun, congruent, quartic_weights
from filters.covariance.autoregressive.solution import RIDGE
from filters.matrices import from_lower_triangle, lower_triangle
from filters.model import FitError
from filters.spillover.estimation import solve
from filters.spillover.phases import ELEMENTS, PHASES, SIZES, VARIANCES, possible, units
from filters.spillover.system import Orders
from filters.spillover.transmission import Transmission

FEWEST_DAYS = 100


def detrended(days: Matrix, levels: Matrix) -> Matrix:
    return days / units(levels) + RIDGE * np.isin(range(len(ELEMENTS)), VARIANCES)


class Study(Transmission):
    def __init__(
        self, days: Matrix, order: tuple[int, int], bandwidth: int, cross_lags: int = 1, select_order: bool = False
    ) -> None:
        """`days` is (T, 5), all measured. A one-sided kernel takes each variance's long-run level out first."""
        if len(days) < FEWEST_DAYS:
            raise FitError(f"{len(days)} days have ticks in all three phases, and it needs {FEWEST_DAYS}")
        days = possible(days)
        variances = days[:, VARIANCES]
        if not (means := variances.mean(axis=0)).all():
            raise FitError(f"no price ever moves in the phase {ELEMENTS[VARIANCES[means.argmin()]]}")
        # The mean keeps a share, so that a long silence leaves a level to divide by.
        long_run = LongRun.before(variances, 0.999, quartic_weights(bandwidth))
        self.levels = long_run.levels(variances)
        self.long_run = long_run.after(variances)
        days, orders = detrended(days, self.levels), Orders(*order, cross_lags)
        self.solutions = {phase: solve(phase, days, orders, select_order) for phase in PHASES}
        super().__init__(days, orders, self.solutions)

    @property
    def log_likelihood(self) -> float | None:
        """In the units of the data; None if some matrix is singular."""
        parts = [solution.log_likelihood(np.ones(SIZES[phase])) for phase, solution in self.solutions.items()]
        return None if None in parts else float(sum(filter(None, parts)) - np.log(units(self.levels)).sum())

    def residuals(self) -> Matrix:
        """(T - 1, 5) the Pearson residuals of each day but the first, which have the identity as their covariance."""
        columns = []
        for phase, solution in self.solutions.items():
            own, size = PHASES[phase], SIZES[phase]
            whitening = np.linalg.inv(np.linalg.cholesky(from_lower_triangle(self.expectations[1:, own])))
            errors = congruent(whitening, from_lower_triangle(self.days[1:, own])) - np.eye(size)
            columns.append(lower_triangle(errors * np.sqrt(solution.freedom / (1 + np.eye(size)))))
        return np.hstack(columns)
