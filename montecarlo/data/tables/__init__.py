"""One reader for every table, however it was saved."""

from montecarlo.data.tables.table import RawTable, read_table

__all__ = ["RawTable", "read_table"]
