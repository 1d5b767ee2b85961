"""One reader for tables in every supported format."""

from montecarlo.data.tables.table import RawTable

__all__ = ["RawTable"]
