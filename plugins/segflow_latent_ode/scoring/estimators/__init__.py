"""Estimators of a segment's evidence, as `Scores`."""
