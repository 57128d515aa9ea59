"""Segmentation of a state-space model whose state is continuous across changes."""
