"""Segments with one state that runs through them all."""
