"""A transform of the realized matrix x a linear model."""

from filters.covariance.transformed.log_factor import LogFactor
from filters.covariance.transformed.varfima import Varfima
from filters.model import Registry

MODELS: Registry = {"varfima": Varfima(), "log-factor": LogFactor()}
