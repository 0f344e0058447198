"""The browser face of a steered fit."""
