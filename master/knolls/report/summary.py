"""The head of the report, which is also what `knolls fit` prints: the outcome and the parameters."""

import math
import textwrap
from collections.abc import Iterator

from knolls.job.definition import Job
from knolls.output import rounded, text_table
from knolls_solver.solution import Solution

IMPROBABLE = 1e-3
"""A chi2 with less chance than this, on either side, gets a remark."""


def summary(job: Job, solution: Solution) -> str:
    verdict = "Converged" if solution.converged else "NOT CONVERGED"
    message = solution.message.strip().removeprefix("Converged: ").removeprefix("Not converged: ")
    outcome = [
        f"{verdict}: {message}",
        f"{_count(solution.evaluations, 'evaluation')} in {_count(solution.rounds, 'round')}.",
        _goodness(job, solution),
    ]
    header = ["parameter", "value(error)", "95 % limit", ""]
    table = text_table(header, (_parameter(solution, k) for k in range(len(solution.names))))
    remarks = "\n".join(textwrap.fill(remark, 100) for remark in _remarks(job, solution))
    return "\n\n".join(["\n".join([job.title, *job.about]), "\n".join(outcome), table, remarks])


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _goodness(job: Job, solution: Solution) -> str:
    name = "Sum of squares" if job.problem.sigma is None else "chi2"
    text = f"{name} = {solution.chi2:.7g} with {_count(solution.dof, 'degree')} of freedom"
    if job.robust:
        return text
    if solution.dof > 0 and job.problem.sigma is None:
        text += f"; residual standard deviation = {math.sqrt(solution.chi2 / solution.dof):.4g}"
    elif solution.dof > 0:
        text += f"; chi2 / dof = {solution.chi2 / solution.dof:.4g}"
    return text + (f"; p = {solution.p_value:.2g}" if math.isfinite(solution.p_value) else "")


def _parameter(solution: Solution, k: int) -> list[str]:
    name, error, limit = solution.names[k], solution.errors[k], solution.limits95[k]
    notes = {
        "fixed": name in solution.fixed,
        "constrained": error == 0
        and solution.chi2 > 0
        and name not in solution.fixed + solution.active_bounds,
        "undetermined": name in solution.undetermined,
        "at a bound": name in solution.active_bounds,
    }
    return [
        name,
        rounded(solution.values[k], error),
        f"+- {limit:#.2g}".replace(".e", "e").rstrip(".") if 0 < limit < math.inf else "",
        ", ".join(note for note, applies in notes.items() if applies),
    ]


def _remarks(job: Job, solution: Solution) -> Iterator[str]:
    if not any(error > 0 for error in solution.errors):
        needy = solution.dof <= 0 and job.problem.sigma is None
        yield f"No errors could be estimated{': give sigmas, or more data than parameters' * needy}."
    elif job.robust:
        yield "In brackets: the standard error in the last digits."
    elif not solution.absolute:
        yield "In brackets: the standard error in the last digits, from the scatter of the residuals."
    else:
        yield "In brackets: the standard error in the last digits, from the given sigmas."
        ratio = math.sqrt(solution.chi2 / max(solution.dof, 1))
        if solution.converged and solution.p_value < IMPROBABLE:
            yield (
                "chi2 is improbably large: the model is incomplete, some data are outliers, or the sigmas "
                f"are too small. Errors from the scatter would be {ratio:.3g} times these."
            )
        elif solution.converged and solution.p_value > 1 - IMPROBABLE:
            yield f"chi2 is improbably small. Errors from the scatter would be {ratio:.2g} times these."
    if job.problem.priors and job.problem.sigma is None:
        yield "The data have no sigmas, so the priors were weighed as if each were 1. Give the true ones."
    if not solution.converged:
        yield "These values are the best point reached, not a minimum. Do not quote them or their errors."
    if solution.undetermined:
        yield "The data do not determine the parameters so marked. Fix one, constrain them, or give a prior."
    if solution.active_bounds:
        yield "A parameter at a bound has no symmetric error, and the bound affects the others."
