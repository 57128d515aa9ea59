"""Read tables as people save them. Internal: the command line and studies use it."""

from segflow.tables.options import ReadOptions
from segflow.tables.table import Table, TableSeries, display_name, read_table

__all__ = ["ReadOptions", "Table", "TableSeries", "display_name", "read_table"]
