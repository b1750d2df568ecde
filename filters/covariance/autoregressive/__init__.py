"""One matrix recursion, fed outer products or realized matrices: BEKK, CAW and their relatives."""

from filters.model import Registry

MODELS: Registry = {}
