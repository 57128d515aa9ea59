"""Read tables as people save them. Internal: the command line and studies use it."""

from segflow.tables.options import ReadOptions
from segflow.tables.series import Table, TableSeries
from segflow.tables.table import display_name, read_table

__all__ = ["ReadOptions", "Table", "TableSeries", "display_name", "read_table"]
