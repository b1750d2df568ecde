"""Wishart stochastic volatility on a particle filter."""

from filters.covariance.wishart.model import RealizedWishart, SwitchingWishart, Wishart
from filters.model import Registry

MODELS: Registry = {
    "wmsv": Wishart(),
    "ms-wmsv": SwitchingWishart(),
    "realized-wmsv": RealizedWishart(),
}
