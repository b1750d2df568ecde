"""What a model learns from: one closed interval, or a run of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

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


class History:
    """Observations in order of time. Each stacked array is built when first asked for."""

    def __init__(self, observations: Sequence[Observation]) -> None:
        self.observations = tuple(observations)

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

    def __getitem__(self, part: slice) -> "History":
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

    def covariate(self, name: str) -> Vector:
        """(T,), NaN where it was not yet known."""
        return np.array([observation.covariates.get(name, np.nan) for observation in self])
