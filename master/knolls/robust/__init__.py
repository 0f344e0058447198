"""Robust fits as users meet them: their options in a job file, their report, and Monte Carlo limits."""
