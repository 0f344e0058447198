"""The one reader of tables: job data, spectra and line lists, as people really save them."""

from knolls_models.tables.reader import parse_table, read_table
from knolls_models.tables.table import Table

__all__ = ["Table", "parse_table", "read_table"]
