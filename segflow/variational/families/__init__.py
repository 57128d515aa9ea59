"""Parametric families of smooth pieces: their scores, posteriors and predictions."""
