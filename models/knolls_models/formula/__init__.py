"""Formulas: arithmetic on names, with a fixed list of functions. No text ever reaches `eval`."""

from knolls_models.formula.parser import FormulaError, parse

__all__ = ["FormulaError", "parse"]
