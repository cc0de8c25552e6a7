"""Gridhue's public Python API. Only the names in `__all__` are promised to stay."""

from gridhue.api import Solution, solve
from protocol.errors import InputError

__all__ = ["InputError", "Solution", "solve"]
