"""Fits that outliers do not spoil, as searches over the one solver."""

from collections.abc import Mapping
from typing import Any

from knolls_solver.problem import Problem, Settings
from knolls_solver.robust.options import METHODS, Robust
from knolls_solver.solution import Search
from knolls_solver.solver import Solver

__all__ = ["METHODS", "Robust", "search"]


def search(
    problem: Problem, settings: Settings | None = None, robust: Robust | str | Mapping[str, Any] | None = None
) -> Search:
    """The search for a problem: by a robust method, or by plain least squares for None or "none"."""
    if robust is None or robust == "none":
        return Solver(problem, settings or Settings())
    from knolls_solver.robust.stages import RobustSearch

    return RobustSearch(problem, settings or Settings(), Robust.of(robust))
