"""A case of the variance recursion: which coefficients are free, within what bounds, and their likelihood."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from filters.arrays import Matrix, Vector
from filters.inference.likelihood import LogDensities, ParameterSpace, Score, maximise
from filters.risk.distributions import LAPLACE, NORMAL, STUDENT, downside_share
from filters.variance.covariates import Covariates
from filters.variance.recursions import (
    ALPHA,
    GAMMA,
    MEAN,
    OMEGA,
    SAMPLE_MEAN,
    SKEW,
    STILL,
    TAIL,
    Form,
    begin,
    law_of,
    return_log_densities,
    sweep,
)
from filters.variance.search import climb, mean_score

Distribution: TypeAlias = Literal["normal", "student-t", "laplace", "skewed-t", "empirical"]
Dynamics: TypeAlias = Literal["garch", "gjr", "gas", "har", "heavy", "vmem"]

FAMILIES = {"normal": NORMAL, "student-t": STUDENT, "laplace": LAPLACE, "skewed-t": STUDENT, "empirical": NORMAL}
MAX_PERSISTENCE = 0.999
HAR_SPANS = (1, 5, 22)

_LEAST_REACTION = 0.01
"""A short sample whose volatility drifts down is best fitted by a variance that ignores news and decays to zero."""

_MANY_ZEROS = 0.05
"""Above this share, exact zeros would draw a fat-tailed density into a spike; they get a mass of their own."""


class Free(NamedTuple):
    """A free parameter, shared equally among `span` coefficients from `slot` on."""

    name: str
    slot: int
    start: float
    lower: float
    upper: float
    persistence: float = 0.0
    span: int = 1


@dataclass(frozen=True)
class Equation:
    dynamics: Dynamics
    distribution: Distribution = "normal"
    constant_mean: bool = False
    order: tuple[int, int] = (1, 1)
    """Bollerslev's (p, q): lags of the variance and of the news."""
    measures: int = 0
    covariates: tuple[str, ...] = ()

    @cached_property
    def form(self) -> Form:
        news_lags = HAR_SPANS[-1] if self.dynamics == "har" else self.order[1]
        family, score_driven = FAMILIES[self.distribution], int(self.dynamics == "gas")
        return Form(family, score_driven, news_lags, self.order[0], self.measures, len(self.covariates))

    @cached_property
    def beta(self) -> int:
        return ALPHA + self.form.news_lags

    @cached_property
    def theta(self) -> int:
        return self.beta + self.form.variance_lags

    @cached_property
    def kappa(self) -> int:
        return self.theta + self.measures

    @cached_property
    def free(self) -> tuple[Free, ...]:
        mean = [Free("mean", MEAN, 0.0, -2.0, 2.0)] if self.constant_mean else []
        dynamic = list(self._dynamic_parameters())
        omega = 1 - sum(parameter.start * (0.5 if parameter.slot == GAMMA else 1) for parameter in dynamic)
        level = [Free(f"kappa[{name}]", self.kappa + c, 0.0, -3.0, 3.0) for c, name in enumerate(self.covariates)]
        shape = [Free("inverse_degrees_of_freedom", TAIL, 0.125, 0.005, 0.4), Free("skew", SKEW, 0.0, -0.9, 0.9)]
        shape = shape[: {"student-t": 1, "skewed-t": 2}.get(self.distribution, 0)]
        return (*mean, Free("omega", OMEGA, omega, 1e-6, 5.0), *dynamic, *level, *shape)

    def _dynamic_parameters(self) -> Iterator[Free]:
        if self.dynamics == "har":
            for span in HAR_SPANS:
                yield Free(f"alpha_{span}", ALPHA, 0.3, 0.0, 1.0, 1.0, span)
        elif self.dynamics == "heavy":
            yield Free("alpha", self.theta, 0.3, _LEAST_REACTION, 2.0)
            yield Free("beta", self.beta, 0.65, 0.0, MAX_PERSISTENCE)
        elif self.dynamics == "vmem":
            for m in range(self.measures):
                yield Free(f"alpha_{m + 1}", self.theta + m, 0.3 / self.measures, 0.0, 1.0, 1.0)
            yield Free("beta", self.beta, 0.65, 0.0, 1.0, 1.0)
        else:
            asymmetric = self.dynamics == "gjr"
            yield from _lags("alpha", ALPHA, self.order[1], 0.04 if asymmetric else 0.08)
            if asymmetric:
                yield Free("gamma", GAMMA, 0.08, -1.0, 2.0, 0.5)
            yield from _lags("beta", self.beta, self.order[0], 0.9)

    @cached_property
    def space(self) -> ParameterSpace:
        names, slots, start, lower, upper, persistence, _ = zip(*self.free, strict=True)
        constraints, limits = [np.array(persistence)], [MAX_PERSISTENCE]
        if self.dynamics != "heavy":
            constraints.append(-constraints[0] * ~np.isin(slots, range(self.beta, self.theta)))
            limits.append(-_LEAST_REACTION)
        if GAMMA in slots:
            # A fall may count for less than a rise, as it does for a short position, but not for less than nothing.
            constraints.append(-np.isin(slots, (ALPHA, GAMMA)).astype(float))
            limits.append(0.0)
        bounds = np.array(start), np.array(lower), np.array(upper)
        return ParameterSpace(names, *bounds, np.array(constraints), np.array(limits))

    @cached_property
    def _walls(self) -> tuple[Matrix, Vector]:
        """The bounds and the constraints of `space` together, as rows and their limits."""
        space, axes = self.space, np.eye(len(self.free))
        assert space.constraints is not None
        assert space.limits is not None
        return np.vstack([-axes, axes, space.constraints]), np.concatenate([-space.lower, space.upper, space.limits])

    @cached_property
    def placement(self) -> Matrix:
        """(free parameters, coefficients): the linear map from the first to the second."""
        placement = np.zeros((len(self.free), self.kappa + len(self.covariates)))
        for row, parameter in zip(placement, self.free, strict=True):
            row[parameter.slot : parameter.slot + parameter.span] = 1 / parameter.span
        return placement

    def facts(self, returns: Vector) -> Vector:
        """A row of coefficients that holds only what the sample fixes."""
        row = np.zeros(self.placement.shape[1])
        row[SAMPLE_MEAN] = returns.mean()
        still = np.count_nonzero(returns == 0) / len(returns)
        if self.form.family != NORMAL and _MANY_ZEROS < still < 1:
            row[STILL] = still
        return row

    def coefficients(self, draws: Matrix, facts: Vector) -> Matrix:
        return draws.dot(self.placement) + facts

    def variances(self, coefficients: Matrix, inputs: Matrix) -> Matrix:
        """(rows, T) from the start of the (T, columns) inputs of one series."""
        return sweep(self.form, coefficients, begin(self.form, coefficients), inputs[None])[0]

    def log_densities(self, facts: Vector, inputs: Matrix) -> LogDensities:
        def log_densities(draws: Matrix) -> Matrix:
            coefficients = self.coefficients(draws, facts)
            return return_log_densities(self.form, coefficients, self.variances(coefficients, inputs), inputs)

        return log_densities

    def score(self, facts: Vector, inputs: Matrix) -> Score:
        return partial(mean_score, self.form, self.placement, facts, np.ascontiguousarray(inputs))

    def search(self, facts: Vector, inputs: Matrix) -> Vector:
        space, best = self.space, self._peak(facts, inputs)
        if "gamma" in space.names and self.persistence(row := self.coefficients(best, facts)) > MAX_PERSISTENCE + 1e-6:
            # The space counts gamma by half, but under a skew the falls hold more than half of the variance.
            constraints = np.array(space.constraints)
            constraints[0, space.names.index("gamma")] = downside_share(law_of(self.form, row))
            best = maximise(self.score(facts, inputs), replace(space, constraints=constraints), best)
        return best

    def _peak(self, facts: Vector, inputs: Matrix) -> Vector:
        point, space = self.space.start.copy(), self.space
        if climb(self.form, self.placement, facts, np.ascontiguousarray(inputs), point, *self._walls):
            return point.clip(space.lower, space.upper)
        return maximise(self.score(facts, inputs), space)

    def persistence(self, row: Vector) -> float:
        """The rate at which the expected variance reverts, where no measure drives it."""
        return float(row[ALPHA : self.theta].sum() + row[GAMMA] * downside_share(law_of(self.form, row)))

    def units(self, scale: float, measure_scales: Vector | float, covariates: Covariates | None) -> Vector:
        """The factor that takes each free parameter to the units of the data, given what each input was divided by."""
        factors = np.ones(self.placement.shape[1])
        factors[MEAN], factors[OMEGA] = scale, scale**2
        factors[self.theta : self.kappa] = scale**2 / measure_scales
        if covariates:
            factors[self.kappa :] = 1 / covariates.scales
        return factors[[parameter.slot for parameter in self.free]]


def _lags(name: str, slot: int, count: int, total: float) -> Iterator[Free]:
    for lag in range(count):
        yield Free(f"{name}_{lag + 1}" if lag else name, slot + lag, total / count, 0.0, 1.0, 1.0)


def check_choice(option: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{option} must be one of {', '.join(choices)}, not {value!r}")


def check_order(order: Sequence[int]) -> tuple[int, int]:
    if not (isinstance(order, tuple | list) and len(order) == 2 and all(lags in range(1, 6) for lags in order)):
        raise ValueError("order must be [p, q], the lags of the variance and of the returns, each from 1 to 5")
    return int(order[0]), int(order[1])
