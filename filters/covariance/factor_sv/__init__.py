"""One-factor stochastic volatility on a particle filter."""

from filters.covariance.factor_sv.model import FactorVolatility
from filters.model import Registry

MODELS: Registry = {"factor-sv": FactorVolatility()}
