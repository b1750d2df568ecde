"""What each model expects of each portfolio's P&L.

A matrix model's view follows from the book's forecast. A portfolio model runs on the portfolio's own return and
realized variance.
"""

from collections.abc import Collection, Sequence

import numpy as np

from filters.arrays import Array, Flags, Matrix
from filters.risk.tables import SCORES
from monitor.engine.cohort import forecast_together, step_together
from monitor.engine.forecaster import Outlook
from monitor.engine.learner import Learner
from monitor.engine.models import Plan
from monitor.engine.portfolio import Portfolio
from monitor.engine.window import Window, project_each


class Views:
    """Those of one close, for P portfolios, H horizons and the plan's M models."""

    def __init__(self, plan: Plan, exposures: Matrix, tables: Array) -> None:
        """`tables` are the (P, H, M, L) distributions learned from the models' errors. A model's own replaces it."""
        self.tables = tables
        self.live: Flags = np.zeros((len(exposures), len(plan.members)), bool)
        """(P, M) whether the model has a forecast."""
        self._variances = np.zeros(tables.shape[:3])
        self._exposures, self._columns = exposures, plan.columns
        for column, member in enumerate(plan.members):
            if member.tails == "normal":
                tables[:, :, column] = SCORES

    @property
    def deviations(self) -> Array:
        """(P, H, M); 0 for a model without a forecast."""
        return np.sqrt(np.maximum(self._variances, 0))

    def add_matrix_models(self, outlook: Outlook, learners: Sequence[Learner]) -> None:
        exposures = self._exposures
        for learner in learners:
            if (covariances := outlook.covariances.get(learner.name)) is None:
                continue
            column = self._columns[learner.name]
            self._variances[:, :, column], self.live[:, column] = np.vecdot(exposures @ covariances, exposures).T, True
            if learner.member.tails != "predictive":
                continue
            if (own := learner.model.predictive(learner.learning.state, exposures * outlook.scale)) is not None:
                sound = np.isfinite(own).all(axis=1)
                self.tables[sound, 0, column] = own[sound]

    def add_portfolio_models(
        self,
        outlook: Outlook,
        window: Window,
        portfolios: Sequence[Portfolio],
        traded: Collection[str],
        barred: Collection[str],
    ) -> None:
        """They take in the window's newest observation first."""
        if not portfolios[0].learners:
            return
        loadings = self._exposures * outlook.scale
        gross = np.abs(loadings).sum(axis=1).tolist()
        facts = enumerate(zip(portfolios, loadings, gross, strict=True))
        rows = [row for row, (one, own, size) in facts if one.follows(window, own, not size, one.name in traded)]
        if not rows:
            return
        moving = [portfolios[row] for row in rows]
        money = np.array([[portfolios[row].series.unit * gross[row]] for row in rows])
        weights = loadings.take(rows, axis=0) / money
        observations, singly = project_each(window.observations[-1], weights), list(weights)
        for portfolio, own in zip(moving, singly, strict=True):
            portfolio.series.weights = own

        for cohort in zip(*(portfolio.learners for portfolio in moving), strict=True):
            step_together(cohort, window, observations, singly)
            if cohort[0].name not in barred:
                self._add_cohort(cohort, rows, money, outlook.spans)

    def _add_cohort(self, cohort: Sequence[Learner], rows: Sequence[int], money: Matrix, spans: Matrix) -> None:
        """`money` is what one unit of each series is worth."""
        column, paths = self._columns[cohort[0].name], forecast_together(cohort, spans.shape[1])
        for row, learner, variances in zip(rows, cohort, money**2 * paths.dot(spans.T), strict=True):
            if learner.learning.state is not None:
                self._variances[row, :, column], self.live[row, column] = variances, True
            if learner.learning.tables is not None:
                self.tables[row, :, column] = learner.learning.tables
