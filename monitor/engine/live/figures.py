"""Live messages, as a function of a close, the market since, and what is held."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from connectors.schema.messages import Cause, LimitState, LiveMessage
from connectors.times import iso
from filters.arrays import Vector
from monitor.config.sections import LimitsConfig
from monitor.engine.forecasting.runner import ModelRunner
from monitor.engine.instruments.marks import Marks
from monitor.engine.live.basis import Basis
from monitor.engine.live.positions import Held
from monitor.engine.risk import breakdown
from monitor.engine.risk.evaluation import Calibration, RiskForecast, evaluate
from monitor.engine.risk.limits import limit_uses
from monitor.engine.risk.quality import DataQuality, Reasons, model_reasons
from monitor.engine.risk.scenarios import Scenarios
from monitor.engine.risk.stress import stress_reasons, stress_results, worst_loss


class Calibrations:
    """What portfolios have learned as of one close, worked out again for positions of another character."""

    def __init__(self, basis: Basis) -> None:
        self._basis = basis
        self._moved = np.array([models.series.moved for models in basis.models])
        self._reasons: dict[int, Reasons] = {}
        self._relearned: dict[int, dict[bytes, tuple[Calibration, Reasons]]] = {}
        """The last two for each row: what it holds, and what someone has asked about."""

    def of(self, rows: Sequence[int], held: Held, marks: Marks) -> tuple[Calibration, list[Reasons]]:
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
                own, reasons[at] = self._relearn(rows[at], exposures[at].copy())
                calibration.overwrite(at, own)
        return calibration, reasons

    def _as_closed(self, row: int) -> Reasons:
        if row not in self._reasons:
            self._reasons[row] = self._of_models(self._basis.models[row].active)
        return self._reasons[row]

    def _relearn(self, row: int, exposures: Vector) -> tuple[Calibration, Reasons]:
        past, known, key = self._basis.past, self._relearned.get(row, {}), exposures.tobytes()
        assert past is not None
        if (found := known.get(key)) is None:
            relearned = past.relearn(self._basis.models[row], exposures, thorough=False)
            found = past.calibration(relearned, exposures), self._of_models(relearned.models.active)
        self._relearned[row] = dict([*(pair for pair in known.items() if pair[0] != key), (key, found)][-2:])
        return found

    def _of_models(self, runners: Sequence[ModelRunner]) -> Reasons:
        past = self._basis.past
        own = model_reasons(runners, past.window, past.market.excluded) if past else Reasons()
        return self._basis.of_book_models + own


@dataclass(frozen=True)
class Moment:
    """All that live figures need besides positions. It is only read, on any thread."""

    book: str
    limits: Sequence[LimitsConfig]
    basis: Basis
    calibrations: Calibrations
    as_of: int
    closed_marks: Marks
    scenarios: Scenarios
    quality: DataQuality
    earlier_pnl: Vector
    """(P,) that of the trading day's closed intervals."""
    faults: tuple[str, ...]
    """Those that concern every portfolio."""

    @np.errstate(all="ignore")
    def figures(
        self,
        rows: Sequence[int],
        held: Held,
        doubts: Sequence[Sequence[str]],
        states: Sequence[Mapping[str, LimitState]],
        cause: Cause,
    ) -> list[LiveMessage]:
        basis, marks, as_of, asked, messages = self.basis, self.scenarios.marks, iso(self.as_of), cause == "what-if", []
        calibration, of_models = self.calibrations.of(rows, held, self.closed_marks)
        forecast = RiskForecast(basis.forecast.plan, self.scenarios, calibration)
        risk, stress = evaluate(forecast, held.sizes), stress_results(forecast, held.sizes, searches=asked)
        known, net = risk.forecasts.live.sum(axis=1).tolist(), risk.exposures.sum(axis=1).tolist()
        for at, (row, of_prices) in enumerate(zip(rows, self.quality.of(held.held, held.units), strict=True)):
            var, es = (risk.headline.var.item(at), risk.headline.es.item(at)) if known[at] else (None, None)
            limits, day_pnl = self.limits[row], self.earlier_pnl.item(row) + held.pnl.item(at)
            reasons = (
                of_models[at] + of_prices + Reasons((*doubts[at], *self.faults)) + stress_reasons(limits, stress[at])
            )
            messages.append(
                LiveMessage(
                    book=self.book,
                    portfolio=basis.ledger.routing.hierarchy.names[row],
                    as_of=as_of,
                    sequence=basis.sequence,
                    cause=cause,
                    status=reasons.status,
                    reasons=reasons.texts,
                    var=var,
                    es=es,
                    day_pnl=day_pnl,
                    gross_exposure=risk.gross.item(at),
                    net_exposure=net[at],
                    limits=limit_uses(limits, var, es, day_pnl, risk.exposures[at], worst_loss(stress[at]), states[at]),
                    stress=stress[at],
                    greeks=breakdown.greeks(marks, held.sizes[at]),
                    contributions=breakdown.contributions(marks, risk, at, held.held[at]) if asked else None,
                    groups=breakdown.groups(marks, risk, at) if asked else None,
                )
            )
        return messages
