"""Tailwatch from Python, with pandas objects in and out. These names are its whole public interface."""

from connectors.errors import InputError
from monitor.api._functions import compare, fit, realized, replay
from monitor.api._results import Comparison, Fit, Realized, Replay

__all__ = ["Comparison", "Fit", "InputError", "Realized", "Replay", "compare", "fit", "realized", "replay"]
