"""Fit expensive physical models to data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from knolls.api import fit
    from knolls.farm.errors import ResultsPending
    from knolls.farm.pool import Pool
    from knolls.steering.interactive import InteractiveFit
    from knolls_models.errors import InputError
    from knolls_solver.problem import ModelError

__all__ = ["InputError", "InteractiveFit", "ModelError", "Pool", "ResultsPending", "fit"]

# Loaded on first use, so that the command line and workers start quickly.
_HOMES = {
    "InputError": "knolls_models.errors",
    "InteractiveFit": "knolls.steering.interactive",
    "ModelError": "knolls_solver.problem",
    "Pool": "knolls.farm.pool",
    "ResultsPending": "knolls.farm.errors",
    "fit": "knolls.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'knolls' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
