"""Stochastic volatility on a particle filter."""

from filters.model import Registry

MODELS: Registry = {}
