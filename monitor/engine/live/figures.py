"""Live messages, as a function of a close, the market since, and what is held."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from connectors.schema.messages import Cause, LimitState, LiveMessage
from connectors.times import iso
from filters.arrays import Vector
from monitor.config.sections import LimitsConfig
from monitor.engine.instruments.marks import Marks
from monitor.engine.live.basis import Basis
from monitor.engine.live.calibrations import Calibrations
from monitor.engine.live.positions import Held
from monitor.engine.risk import breakdown
from monitor.engine.risk.evaluation import RiskForecast, evaluate
from monitor.engine.risk.limits import Exposure, limit_uses
from monitor.engine.risk.quality import DataQuality, Reasons
from monitor.engine.risk.scenarios import Scenarios
from monitor.engine.risk.stress import stress_reasons, stress_results, worst_loss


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
        calibration, of_models = self.calibrations.of(rows, held, self.closed_marks, asked)
        forecast = RiskForecast(basis.forecast.plan, self.scenarios, calibration)
        risk, stress = evaluate(forecast, held.sizes), stress_results(forecast, held.sizes, searches=asked)
        known, exposures = risk.forecasts.live.sum(axis=1).tolist(), Exposure.of_each(risk.exposures)
        contributions = breakdown.contributions(marks, risk, held.held) if asked else None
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
                    gross_exposure=exposures[at].gross,
                    net_exposure=exposures[at].net,
                    limits=limit_uses(limits, var, es, day_pnl, exposures[at], worst_loss(stress[at]), states[at]),
                    stress=stress[at],
                    greeks=breakdown.greeks(marks, held.sizes[at]),
                    contributions=contributions[at] if contributions else None,
                    groups=breakdown.groups(marks, risk, at) if asked else None,
                )
            )
        return messages
