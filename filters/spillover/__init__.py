"""Volatility spillovers between two markets whose hours overlap (Gribisch 2012)."""

from filters.model import Registry
from filters.spillover.model import ThreePhase

MODELS: Registry = {"three-phase": ThreePhase()}
