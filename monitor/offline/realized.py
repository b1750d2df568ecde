"""What `tailwatch realized` prints: a message for each interval, or the volatility signature."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import ValidationError

from connectors.errors import InputError
from connectors.times import SECOND, duration
from filters.realized.signature import Signature
from monitor.interval import Interval
from monitor.measurement.measurer import Measurer, Watcher
from monitor.measurement.message import realized_message
from monitor.measurement.settings import MeasurementSettings
from monitor.offline.inputs import Inputs

_BOOK = "files"
_SIGNATURE_STEPS = ("1s", "5s", "15s", "30s", "1m", "2m", "5m", "10m", "15m", "30m")
_SHOWN_REJECTIONS = 5


def settings_from_flags(**flags: Any) -> MeasurementSettings:
    try:
        return MeasurementSettings(**flags)
    except ValidationError as error:
        problem = error.errors()[0]
        flag = f"--{problem['loc'][0]}: " if problem["loc"] else ""
        raise InputError(flag + problem["msg"].removeprefix("Value error, ")) from None


def print_messages(inputs: Inputs, settings: MeasurementSettings) -> None:
    intervals = inputs.intervals(settings) if inputs.tabular else _measured(inputs, settings)
    for sequence, interval in enumerate(intervals, 1):
        print(realized_message(_BOOK, sequence, settings.symbols, interval).encode().decode())


def print_signature(inputs: Inputs, settings: MeasurementSettings) -> None:
    steps = [step for step in _SIGNATURE_STEPS if duration(step) <= duration(settings.interval)]
    signature = Signature(len(settings.symbols), [duration(step) for step in steps])
    every_tick = settings.model_copy(update={"estimator": "sampled", "sampling": None})
    intervals = sum(1 for _ in _measured(inputs, every_tick, signature.add))
    width = max(map(len, ("symbol", *settings.symbols)))
    print(f"Realized volatility over {settings.interval}, in per cent, by sampling step (a mean of {intervals:,})\n")
    print("symbol".ljust(width), *(f"{step:>7}" for step in steps), "best step".rjust(10))
    volatilities = 100 * np.sqrt(signature.variances / intervals)
    for symbol, row, best in zip(settings.symbols, volatilities, signature.optimal_steps(), strict=True):
        step = "none" if np.isnan(best) else f"{max(round(best / SECOND), 1)}s"
        print(symbol.ljust(width), *(f"{value:7.3f}" for value in row), step.rjust(10))


def _measured(inputs: Inputs, settings: MeasurementSettings, watcher: Watcher | None = None) -> Iterator[Interval]:
    """The intervals. What became of the ticks goes to standard error."""
    measurer, unreadable, rejected = Measurer(settings, watcher=watcher), 0, 0
    for batch in inputs.batches():
        unreadable += len(batch.rejections)
        for rejection in (*batch.rejections, *measurer.add(batch.ticks, batch.events)):
            rejected += 1
            if rejected <= _SHOWN_REJECTIONS:
                print(f"rejected {rejection.origin or rejection.record}: {rejection.detail}", file=sys.stderr)
        if batch.watermark is not None:
            yield from measurer.advance(batch.watermark)
    counts = {**measurer.counts, "unreadable": unreadable}
    outcomes = ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts.items() if count) or "none"
    if measurer.closed_until is None:
        hint = "; check --calendar and --timezone" if counts["outside_hours"] else ""
        raise InputError(f"no tick could be used (ticks: {outcomes}){hint}")
    print(f"ticks: {outcomes}", file=sys.stderr)
