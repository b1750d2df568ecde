"""Models of one series: a variance recursion x a distribution x an optional level."""

from filters.model import Registry
from filters.variance.garch import Garch, Gas, Gjr
from filters.variance.heavy import Heavy
from filters.variance.realized_garch import RealizedGarch

MODELS: Registry = {
    "garch": Garch(distribution="normal", mean="constant"),
    "gjr": Gjr(),
    "gas": Gas(),
    "heavy": Heavy(),
    "realized-garch": RealizedGarch(),
    "spline-garch-x": Gjr(distribution="student-t", covariate="covariate", minimum_history=250),
}
