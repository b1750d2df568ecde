"""Outside series, each as it was known at a close."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from connectors.input_settings import InputSettings
from connectors.schema.events import Covariate
from connectors.times import duration, iso
from filters.arrays import Integers, Vector
from filters.state import saved
from monitor.config.sections import CovariateConfig
from monitor.interval import Interval


@saved("publications")
@dataclass
class Publications:
    latest: dict[str, tuple[int, float]] = field(default_factory=dict)
    """By name: the time from which the value may be used, and the value."""
    waiting: list[tuple[int, str, float]] = field(default_factory=list)
    """Values whose lag has not yet passed."""


class Covariates:
    def __init__(
        self,
        names: Collection[str],
        declared: Mapping[str, CovariateConfig],
        series: Mapping[str, tuple[Integers, Vector]],
    ) -> None:
        """`series` holds the times and values of those that come from a file."""
        self.publications = Publications()
        self._settings = {name: declared.get(name, CovariateConfig()) for name in names}
        self._series = {name: values for name, values in series.items() if name in self._settings}

    @property
    def signals(self) -> dict[str, str]:
        """For each covariate that is measured from the ticks, the name it has among an interval's signals."""
        return {
            name: f"price:{settings.symbol}" if settings.symbol else name
            for name, settings in self._settings.items()
            if settings.symbol or ":" in name
        }

    def restore(self, publications: Publications) -> None:
        self.publications = publications

    def known_at(self, interval: Interval) -> dict[str, float]:
        """Take in what the interval brought. A value is carried until the next one."""
        if not self._settings:
            return {}
        now, publications = interval.slot.end, self.publications
        waiting = publications.waiting + [
            (time + duration(self._settings[name].lag), name, value)
            for time, name, value in self._arrivals(interval)
            if name in self._settings and np.isfinite(value)
        ]
        publications.waiting = [item for item in waiting if item[0] > now]
        for usable, name, value in sorted(waiting, key=lambda item: item[0]):
            if publications.latest.get(name, (usable, value))[0] <= usable <= now:
                publications.latest[name] = usable, value
        return {name: value for name, (_, value) in publications.latest.items() if name in self._settings}

    def problems(self, now: int) -> dict[str, str]:
        """The covariates that cannot be relied on, each with the reason."""
        problems = {}
        for name, settings in self._settings.items():
            if name not in self.publications.latest:
                problems[name] = f"no input has supplied covariate {name}"
            elif now - (since := self.publications.latest[name][0]) > duration(settings.max_age):
                problems[name] = f"covariate {name} has been stale since {iso(since)}"
        return problems

    def _arrivals(self, interval: Interval) -> list[tuple[int, str, float]]:
        now = interval.slot.end
        arrivals = [(event.timestamp, event.name, event.value) for event in interval.events if type(event) is Covariate]
        arrivals += [
            (now, name, interval.signals[key]) for name, key in self.signals.items() if key in interval.signals
        ]
        for name, (times, values) in self._series.items():
            if count := int(np.searchsorted(times, now - duration(self._settings[name].lag), side="right")):
                arrivals.append((int(times[count - 1]), name, float(values[count - 1])))
        return arrivals


def read_covariates(
    declared: Mapping[str, CovariateConfig], settings: InputSettings
) -> dict[str, tuple[Integers, Vector]]:
    files = {name: (source.file, source.column) for name, source in declared.items() if source.file}
    if not files:
        return {}
    from connectors.files.series import read_series  # pyarrow is slow to load, and most books need no file

    return {name: read_series(path, column, settings) for name, (path, column) in files.items()}
