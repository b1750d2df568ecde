"""Every model, by name. A new model is one line in its family's `MODELS`."""

from filters import bayesian, order_flow, spillover, variance
from filters.covariance import autoregressive, correlation, factor_sv, transformed, wishart
from filters.covariance.ewma import Ewma
from filters.covariance.shrinkage.model import FactorShrinkage
from filters.model import Registry

MODELS: Registry = {
    "ewma": Ewma(),
    "factor-shrinkage": FactorShrinkage(),
    **correlation.MODELS,
    **autoregressive.MODELS,
    **transformed.MODELS,
    **wishart.MODELS,
    **factor_sv.MODELS,
    **variance.MODELS,
    **bayesian.MODELS,
    **order_flow.MODELS,
    **spillover.MODELS,
}
