"""result.json, which is also what --json prints."""

from collections.abc import Sequence
from typing import Any

from knolls.job.definition import Job
from knolls.output import quantity
from knolls_solver.solution import Solution

VERSION = 1


def document(job: Job, solution: Solution, failures: Sequence[str] = ()) -> dict[str, Any]:
    """Matrices have a row and a column for each parameter, in the order of `parameters`."""
    names = solution.names
    return {
        "version": VERSION,
        "title": job.title,
        "converged": solution.converged,
        "message": solution.message,
        "chi2": solution.chi2,
        "dof": solution.dof,
        "p_value": solution.p_value,
        "evaluations": solution.evaluations,
        "rounds": solution.rounds,
        "parameters": dict(zip(names, map(quantity, solution.values, solution.errors), strict=True)),
        "limits95": {n: x if x > 0 else None for n, x in zip(names, solution.limits95, strict=True)},
        "fixed": solution.fixed,
        "undetermined": solution.undetermined,
        "active_bounds": solution.active_bounds,
        "covariance": solution.covariance,
        "correlation": solution.correlation,
        "singular_values": solution.singular_values,
        "failures": list(failures),
    }
