"""Reconstruction by the method of analogues."""
