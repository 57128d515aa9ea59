"""Paths of the coupled equations: filtering, smoothing, the final fit and simulation."""
