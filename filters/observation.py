"""What a model learns from: one closed interval, or a run of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import overload

import numpy as np

from filters.arrays import Array, Flags, Matrix, Vector
from filters.matrices import outer
from filters.state import saved


@saved("observation")
@dataclass(frozen=True)
class Observation:
    """One interval. Every number is finite; a matrix may be singular and a series constant."""

    returns: Vector
    """(k,) log returns."""
    measurement: Matrix | None = None
    """(k, k) realized covariance, or None where no ticks fell inside the interval."""
    covariates: Mapping[str, float] = field(default_factory=dict)
    """Outside series as they were known at this close, and so usable in the forecast of the next interval."""

    @property
    def realized(self) -> Matrix:
        """The realized covariance; the outer product of the returns stands in where there is none."""
        return outer(self.returns) if self.measurement is None else self.measurement


class History(Sequence[Observation]):
    """Observations in order of time. Each stacked array is built when first asked for."""

    def __init__(self, observations: Sequence[Observation]) -> None:
        self._observations = tuple(observations)

    @property
    def observations(self) -> tuple[Observation, ...]:
        return self._observations

    @classmethod
    def of(
        cls, returns: Matrix, realized: Array | None = None, covariates: Mapping[str, Vector] | None = None
    ) -> "History":
        """From (T, k) returns, (T, k, k) realized covariances and (T,) covariates."""
        named = (covariates or {}).items()
        return cls(
            [
                Observation(
                    row,
                    None if realized is None else realized[t],
                    {name: float(series[t]) for name, series in named},
                )
                for t, row in enumerate(np.ascontiguousarray(returns, dtype=float))
            ]
        )

    def __len__(self) -> int:
        return len(self.observations)

    def __iter__(self) -> Iterator[Observation]:
        return iter(self.observations)

    @overload
    def __getitem__(self, part: int) -> Observation: ...
    @overload
    def __getitem__(self, part: slice) -> "History": ...
    def __getitem__(self, part: int | slice) -> "Observation | History":
        return self._slice(part) if isinstance(part, slice) else self.observations[part]

    def _slice(self, part: slice) -> "History":
        return History(self.observations[part])

    @property
    def symbols(self) -> int:
        return len(self.observations[0].returns)

    @cached_property
    def returns(self) -> Matrix:
        """(T, k)"""
        return np.array([observation.returns for observation in self])

    @cached_property
    def realized(self) -> Array:
        """(T, k, k)"""
        if not self.measured.any():
            return outer(self.returns)
        return np.array([observation.realized for observation in self])

    @cached_property
    def measured(self) -> Flags:
        """(T,) whether each realized covariance comes from ticks and not from an outer product."""
        return np.array([observation.measurement is not None for observation in self])

    @cached_property
    def covariates(self) -> Sequence[Mapping[str, float]]:
        return [observation.covariates for observation in self]

    def covariate(self, name: str) -> Vector:
        """(T,), NaN where it was not yet known."""
        return np.array([known.get(name, np.nan) for known in self.covariates])


class SeriesHistory(History):
    """That of one series, kept as arrays. Most fits and filters never ask for its observations one by one."""

    def __init__(
        self, returns: Vector, variances: Vector, measured: Flags, covariates: Sequence[Mapping[str, float]]
    ) -> None:
        """Where an interval is not `measured`, its variance is its squared return."""
        self.returns, self.realized = returns[:, None], variances[:, None, None]
        self.measured, self.covariates = measured, covariates

    @cached_property
    def observations(self) -> tuple[Observation, ...]:
        columns = zip(self.returns, self.realized, self.measured.tolist(), self.covariates, strict=True)
        return tuple(Observation(move, square if own else None, known) for move, square, own, known in columns)

    def __len__(self) -> int:
        return len(self.returns)

    @property
    def symbols(self) -> int:
        return 1

    def after(self, returns: Vector) -> "SeriesHistory":
        """With earlier returns before it, of which nothing else is known."""
        return SeriesHistory(
            np.concatenate([returns, self.returns[:, 0]]),
            np.concatenate([returns**2, self.realized[:, 0, 0]]),
            np.concatenate([np.zeros(len(returns), bool), self.measured]),
            [{}] * len(returns) + list(self.covariates),
        )

    def _slice(self, part: slice) -> "SeriesHistory":
        return SeriesHistory(
            self.returns[part, 0], self.realized[part, 0, 0], self.measured[part], self.covariates[part]
        )
