"""Modes: segments clustered by the Bayes factor for sharing their parameters."""
