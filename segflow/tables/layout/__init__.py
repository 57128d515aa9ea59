"""Find the data and its names among titles, comments, settings and footers."""

from segflow.tables.layout.block import Layout, has_numbers

__all__ = ["Layout", "has_numbers"]
