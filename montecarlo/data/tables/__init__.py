"""One reader for every table, however it was saved."""

from montecarlo.data.tables.table import Table, read_table

__all__ = ["Table", "read_table"]
