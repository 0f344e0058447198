"""The solution at a point: its errors, and what limits them."""

from collections.abc import Sequence

import numpy as np

from knolls_solver.convergence import ONE_SIDED
from knolls_solver.covariance import covariance
from knolls_solver.linear import Reduced, null_space, reduce
from knolls_solver.objective import Objective, Point
from knolls_solver.problem import Matrix, Vector
from knolls_solver.solution import Iteration, Solution


def summarise(
    objective: Objective,
    point: Point,
    jacobian: Matrix | None,
    *,
    converged: bool,
    message: str,
    evaluations: int = 0,
    rounds: int = 0,
    history: Sequence[Iteration] = (),
    blur: Vector | None = None,
    sharpened: float = 1.0,
    reduced: Reduced | None = None,
) -> Solution:
    """Without a Jacobian the errors are NaN. `blur` is as in `Solution`; by default, a smooth model's."""
    free, names, values = objective.free, objective.names, point.parameters
    if blur is None:
        blur = np.full(len(names), 0.0 if objective.problem.analytic else ONE_SIDED)
    block: Matrix = np.full((len(free), len(free)), np.nan)
    undetermined, singular_values = np.zeros(len(free), bool), np.zeros(0)
    absolute = objective.problem.sigma is not None
    with np.errstate(all="ignore"):
        if jacobian is None or not len(free):
            rank = min(null_space(objective.constraints).shape[1], objective.size)
        else:
            reduced = reduced or reduce(objective.design(jacobian), point.residuals)
            lengths = blur[free] * reduced.norms if blur.any() else None
            block, undetermined, rank, singular_values = covariance(
                reduced, objective.constraints, lengths, sharpened
            )
        dof = objective.size - rank
        if not absolute:
            block = np.where(block == 0, 0.0, block * (point.chi2 / dof if dof > 0 else np.nan))
        residuals = (objective.observed - point.evaluation.values) / objective.sigma
    matrix = np.zeros((len(names), len(names)))
    matrix[np.ix_(free, free)] = block
    at_bound = objective.at_bounds(values) & ~objective.fixed
    return Solution(
        names=names,
        values=values,
        errors=np.sqrt(matrix.diagonal()),
        covariance=matrix,
        singular_values=singular_values,
        chi2=point.chi2,
        dof=dof,
        absolute=absolute,
        error_dof=np.inf if absolute else dof,
        converged=converged,
        message=message,
        evaluations=evaluations,
        rounds=rounds,
        calculated=point.evaluation.values,
        residuals=residuals,
        jacobian=jacobian,
        blur=blur,
        fixed=tuple(names[j] for j in np.flatnonzero(objective.fixed)),
        undetermined=tuple(names[j] for j in free[undetermined]),
        active_bounds=tuple(names[j] for j in np.flatnonzero(at_bound)),
        history=tuple(history),
    )
