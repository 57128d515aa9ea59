"""Numerical helpers for plugins that work on arrays. None of them imports torch."""

from segflow.numerics.rounding import rounding_error, varies

__all__ = ["rounding_error", "varies"]
