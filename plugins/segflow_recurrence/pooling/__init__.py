"""Corrections to the score for modes that return, and for changes that others mask."""
