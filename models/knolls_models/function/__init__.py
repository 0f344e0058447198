"""A user's Python function as a model: shipped by the master, loaded and called by a worker."""

from knolls_models.function.loading import load_function
from knolls_models.function.shipping import ship_function

__all__ = ["load_function", "ship_function"]
