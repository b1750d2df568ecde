"""Wishart stochastic volatility on a particle filter."""

from filters.covariance.wishart.jump.model import JumpWishart
from filters.covariance.wishart.model import RealizedWishart, SwitchingWishart, Wishart
from filters.model import Registry

MODELS: Registry = {
    "wmsv": Wishart(),
    "ms-wmsv": SwitchingWishart(),
    "realized-wmsv": RealizedWishart(),
    "jump-wmsv": JumpWishart(),
}
