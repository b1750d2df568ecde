"""From two markets' ticks to the three-phase model's spillovers, impulse responses and next forecasts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from itertools import islice, permutations, product
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator

from connectors.errors import InputError
from connectors.times import iso
from filters.arrays import Matrix
from filters.evaluation.predictability import f_tests, portmanteau
from filters.model import FitError
from filters.spillover.crisis import Crisis
from filters.spillover.model import ThreePhase
from filters.spillover.phases import ELEMENTS, PHASES, VARIANCES, possible, units
from filters.spillover.study import Study, detrended
from filters.spillover.system import Orders
from filters.spillover.transmission import Transmission
from monitor.interval import Slot
from monitor.measurement.phases import enclosing_hours, usual_lengths
from monitor.measurement.settings import MeasurementSettings
from monitor.offline.evaluation.period import Period
from monitor.offline.inputs import Inputs, warn_of_doubts

Result: TypeAlias = dict[str, Any]


def in_order(markets: Mapping[str, str]) -> tuple[str, ...]:
    """The two symbols, that of the market which opens first in front."""
    for symbols in permutations(markets):
        if usual_lengths([markets[symbol] for symbol in symbols]) is not None:
            return symbols
    raise InputError(
        f"the hours of {' and '.join(markets.values())} do not make three phases: "
        "one market must open before the other, and close while the other trades"
    )


def analyse(
    inputs: Inputs,
    symbols: Sequence[str],
    model: ThreePhase,
    days: int,
    confidence: float,
    seed: int,
    crisis: Period | None = None,
) -> Result:
    slots, measured = _measure(inputs, symbols, model)
    starts, middles = [slot.start for slot in slots], [(slot.start + slot.end) // 2 for slot in slots]
    whole = np.flatnonzero(~np.isnan(measured).any(axis=1))
    random = np.random.default_rng(seed)

    def described(transmission: Transmission) -> Result:
        return _transmission(transmission, days, confidence, random)

    try:
        study = model.study(measured[whole])
        found = described(study)
        if crisis:
            split = Crisis(study, during := crisis.holds(np.array(middles)[whole]))
            first, last = (iso(starts[day]) for day in whole[during][[0, -1]])
            found["crisis"] = {
                "days": int(during.sum()),
                "first": first,
                "last": last,
                "tests": [
                    {"phase": phase, **asdict(test), "p_value": test.p_value, "robust_p_value": test.robust_p_value}
                    for phase, test in split.tests.items()
                ],
                "outside": described(split.outside),
                "during": described(split.during),
            }
    except FitError as error:
        raise InputError(f"the three-phase model cannot be fitted to {' and '.join(symbols)}: {error}") from None
    return {
        "symbols": list(symbols),
        "calendars": list(model.calendars),
        "days": len(whole),
        "first": iso(starts[whole[0]]),
        "last": iso(starts[whole[-1]]),
        "order": list(model.order),
        "orders": {phase: list(Orders.of(phase, solution.recursion)) for phase, solution in study.solutions.items()},
        "log_likelihood": study.log_likelihood,
        "freedom": {phase: solution.freedom for phase, solution in study.solutions.items()},
        "confidence": confidence,
        **found,
        "diagnostics": list(_diagnostics(study)),
        "forecast": list(_forecast(study, measured[whole[-1] + 1 :])),
    }


def _transmission(transmission: Transmission, days: int, confidence: float, random: Generator) -> Result:
    effects, errors = transmission.effects()
    return {
        "mean_radius": transmission.system.radius,
        "effects": [
            {"from": ELEMENTS[column], "to": ELEMENTS[row], "value": effects[row, column], "error": errors[row, column]}
            for column, row in product(range(len(ELEMENTS)), repeat=2)
        ],
        "responses": [
            {"shock": shock, "step": row.step, "element": row.element, "value": row.value, "band": list(row.band)}
            for shock in (ELEMENTS[column] for column in VARIANCES)
            for row in transmission.responses(shock, days, confidence, random)
        ],
    }


def _diagnostics(study: Study) -> Iterator[Result]:
    residuals = study.residuals()
    for column, verdict in f_tests(residuals, study.days[1:]).items():
        yield {"test": "f_test", "element": ELEMENTS[column], **verdict._asdict()}
    if joint := portmanteau(residuals):
        yield {"test": "portmanteau", "element": None, **joint._asdict()}


def _measure(inputs: Inputs, symbols: Sequence[str], model: ThreePhase) -> tuple[list[Slot], Matrix]:
    """The days, and their (T, 5) elements, with NaN for a phase that had no prices."""
    if inputs.tabular:
        raise InputError("the phases of a day are measured from ticks or intraday bars, and this is a daily table")
    if missing := [symbol for symbol in symbols if symbol not in inputs.symbols()]:
        raise InputError(f"the input has no ticks of {missing[0]}; it has {', '.join(inputs.symbols()[:20])}")
    settings = MeasurementSettings(
        symbols=tuple(symbols), calendar=enclosing_hours(model.calendars), estimator="sampled"
    )
    names, slots, rows = model.covariates(), [], []
    for interval in inputs.intervals(settings, names):
        slots.append(interval.slot)
        warn_of_doubts(interval)
        rows.append([interval.signals.get(name, np.nan) for name in names])
    return slots, np.reshape(rows, (-1, len(ELEMENTS)))


def _forecast(study: Study, since: Matrix) -> Iterator[Result]:
    """The next three phases. Input that ends within a day has its finished phases taken in first."""
    system, level, done = study.system, study.long_run.level, 0
    for day in detrended(possible(since[-1:]), level):
        for phase, own in PHASES.items():
            if np.isnan(day[own]).any():
                break
            system, done = system.after(phase, system.expect(phase), day[own]), done + 1
    for step, (phase, expectation, _) in enumerate(islice(system.ahead(done), len(PHASES)), 1):
        for element, value in zip(ELEMENTS[PHASES[phase]], expectation * units(level)[PHASES[phase]], strict=True):
            yield {"step": step, "element": element, "value": value}
