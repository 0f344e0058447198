"""Least-squares mathematics, with no I/O, clock or processes."""
