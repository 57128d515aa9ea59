"""Equation-error regression: each channel is filtered alone, with measured regressors."""
