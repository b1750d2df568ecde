"""Models of one series: a variance recursion x a distribution x an optional level."""

from filters.model import Registry

MODELS: Registry = {}
