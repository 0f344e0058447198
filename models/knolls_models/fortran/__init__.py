"""Text as Fortran reads it: numbers, edit-descriptor formats and list-directed records."""

from knolls_models.fortran.formats import Format
from knolls_models.fortran.numbers import NUMBER, integer, real
from knolls_models.fortran.records import Records

__all__ = ["NUMBER", "Format", "Records", "integer", "real"]
