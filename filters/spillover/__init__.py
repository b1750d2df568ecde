"""Volatility spillovers between two markets whose hours overlap (Golosnoy, Gribisch and Liesenfeld 2015)."""

from filters.model import Registry
from filters.spillover.model import ThreePhase

MODELS: Registry = {"three-phase": ThreePhase()}
