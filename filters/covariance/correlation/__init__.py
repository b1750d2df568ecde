"""Margins x one correlation recursion: DCC and its relatives."""

from filters.model import Registry

MODELS: Registry = {}
