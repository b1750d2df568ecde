"""Models whose whole parameter vector is held as a MitISEM posterior."""

from filters.model import Registry

MODELS: Registry = {}
