"""A transform of the realized matrix x a linear model."""

from filters.model import Registry

MODELS: Registry = {}
