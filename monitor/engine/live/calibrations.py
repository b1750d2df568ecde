"""What portfolios have learned as of one close, worked out again for positions of another character."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from filters.arrays import Vector
from monitor.engine.forecasting.runner import ModelRunner
from monitor.engine.instruments.marks import Marks
from monitor.engine.live.basis import Basis
from monitor.engine.live.positions import Held
from monitor.engine.risk.evaluation import Calibration
from monitor.engine.risk.portfolio_models import PortfolioModels
from monitor.engine.risk.quality import Reasons, model_reasons


class _Learned(NamedTuple):
    models: PortfolioModels
    calibration: Calibration
    reasons: Reasons


class Calibrations:
    def __init__(self, basis: Basis) -> None:
        self._basis = basis
        self._moved = np.array([models.series.moved for models in basis.models])
        self._reasons: dict[int, Reasons] = {}
        self._adopted: dict[int, _Learned] = {}
        """By row, for positions that it has held since the close. Others like them go on from that."""
        self._asked: dict[int, _Learned] = {}
        """By row, for the last what-if. It serves only those very positions, so that asking changes no figure."""

    def of(self, rows: Sequence[int], held: Held, marks: Marks, asked: bool) -> tuple[Calibration, list[Reasons]]:
        """`marks` are those of the close."""
        basis, linear = self._basis, marks.are_linear(held.sizes)
        traded = np.flatnonzero((held.traded | self._moved[rows]) & linear).tolist()
        calibration, reasons = (
            basis.forecast.calibration.rows(rows),
            [self._as_closed(row) if own else basis.of_book_models for row, own in zip(rows, linear, strict=True)],
        )
        if basis.past and traded:
            models, before = [basis.models[rows[at]] for at in traded], calibration.exposures[traded]
            exposures = marks.factor_exposures(held.at_close)
            for at in np.compress(basis.past.changed(models, before, exposures[traded]), traded).tolist():
                _, own, reasons[at] = self._relearn(rows[at], exposures[at].copy(), asked)
                calibration.overwrite(at, own)
        return calibration, reasons

    def _as_closed(self, row: int) -> Reasons:
        if row not in self._reasons:
            self._reasons[row] = self._of_models(self._basis.models[row].active)
        return self._reasons[row]

    def _relearn(self, row: int, exposures: Vector, asked: bool) -> _Learned:
        past, adopted, found = self._basis.past, self._adopted.get(row), self._asked.get(row)
        assert past is not None
        if adopted and not past.changed([adopted.models], adopted.calibration.exposures, exposures[None]).item():
            return adopted
        if found is None or not np.array_equal(found.calibration.exposures[0], exposures):
            new = past.relearn(self._basis.models[row], exposures, thorough=False)
            found = _Learned(new.models, past.calibration(new, exposures), self._of_models(new.models.active))
        (self._asked if asked else self._adopted)[row] = found
        return found

    def _of_models(self, runners: Sequence[ModelRunner]) -> Reasons:
        past = self._basis.past
        own = model_reasons(runners, past.window, past.market.excluded) if past else Reasons()
        return self._basis.of_book_models + own
