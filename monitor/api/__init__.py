"""Tailwatch from Python, with pandas objects in and out. These names are its whole public interface."""

from connectors.errors import InputError
from monitor.api._functions import compare, fit, realized, replay, what_if
from monitor.api._results import Comparison, Fit, Realized, Replay, WhatIf

__all__ = [
    "Comparison",
    "Fit",
    "InputError",
    "Realized",
    "Replay",
    "WhatIf",
    "compare",
    "fit",
    "realized",
    "replay",
    "what_if",
]
