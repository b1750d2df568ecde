"""The recursions about a constant mean: CAW and HAR-CAW (Gribisch 2012), and BEKK."""

from dataclasses import dataclass
from typing import Literal

from filters.arrays import Vector
from filters.covariance.autoregressive.model import CawContext, MatrixRecursion, Sample, shape
from filters.covariance.autoregressive.recursion import Form, Recursion, lagged
from filters.covariance.autoregressive.search import NestedFits
from filters.covariance.autoregressive.solution import Solution, lowest_bic

LONGEST_ORDER = 5


def check_order(order: tuple[int, int]) -> None:
    if len(order) != 2 or order[0] < 0 or order[1] < 1 or max(order) > LONGEST_ORDER:
        raise ValueError(f"order must be [p, q] with p from 0 and q from 1, neither above {LONGEST_ORDER}")


@dataclass(frozen=True, kw_only=True)
class Caw(MatrixRecursion):
    """The conditional autoregressive Wishart model CAW(p, q) (Gribisch 2012, chapter 3).

        S[t] = C C' + sum_i B_i S[t - i] B_i' + sum_j A_j R[t - j] A_j'

    The realized covariance R[t] is Wishart with mean S[t]. A and B are scalar, diagonal or full. The scalar form
    with targeting is Costa's ReBEKK.
    """

    order: tuple[int, int] = (1, 1)
    """(p, q): the lags of the expectation and of the realized covariance."""
    select_order: bool = False
    """Whether each fit takes the order up to `order` with the lowest BIC."""

    def __post_init__(self) -> None:
        super().__post_init__()
        check_order(self.order)

    def lags(self) -> tuple[int, dict[str, range]]:
        return self.order[0], {name: range(lag, lag + 1) for lag, name in enumerate(lagged("reaction", self.order[1]))}

    def _lowest_order(self, recursion: Recursion) -> tuple[int, int]:
        return 1, min(recursion.feedback, 1)

    def _maximise(self, sample: Sample, target: Vector, previous: CawContext | None) -> Solution:
        if not self.select_order:
            return super()._maximise(sample, target, previous)
        fits = NestedFits(lambda nested: self._likelihood(nested, sample.triangles, target), 1, 0)
        return lowest_bic(fits.peaks(shape(self, len(sample.scales))), sample.outer_products)


@dataclass(frozen=True, kw_only=True)
class Bekk(Caw):
    """BEKK (Engle and Kroner 1995): the recursion of `Caw` on outer products of the returns r.

        H[t] = C C' + sum_i B_i H[t - i] B_i' + sum_j A_j r[t - j] r[t - j]' A_j'

    H[t] is the covariance of r[t].
    """

    form: Form = "diagonal"
    minimum_history: int = 250

    @property
    def target(self) -> Literal["returns"]:
        return "returns"


@dataclass(frozen=True, kw_only=True)
class HarCaw(MatrixRecursion):
    """HAR-CAW (Gribisch 2012, chapter 3): a CAW driven by means over several windows.

        S[t] = C C' + sum_w A_w mean(R[t - w], ..., R[t - 1]) A_w'

    The realized covariance R[t] is Wishart with mean S[t].
    """

    windows: tuple[int, ...] = (1, 5, 10, 20)
    """The lengths of the means of past realized covariances."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.windows or min(self.windows) < 1 or len(set(self.windows)) < len(self.windows):
            raise ValueError("windows must be different lengths of at least 1")

    def needs_measurements(self) -> bool:
        return True

    def lags(self) -> tuple[int, dict[str, range]]:
        return 0, {f"window_{length}": range(length) for length in self.windows}
