"""`knolls.fit`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from numpy.typing import ArrayLike

from knolls.arguments import Constraints, Parameter, Priors, count, define, seconds
from knolls.driver import drive
from knolls.evaluator import Evaluator
from knolls.farm.pool import Key, admit, pool_for
from knolls.identity import identified
from knolls.journal import Journal
from knolls.progress import Progress, showing
from knolls_models.errors import InputError
from knolls_models.live import Function
from knolls_solver.problem import ProblemError, Settings
from knolls_solver.robust import search
from knolls_solver.solution import Solution


def fit(
    model: Function,
    start: ArrayLike,
    observed: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    workers: Any = None,
    width: int | None = None,
    bounds: Any = None,
    key: Key = None,
    journal: str | os.PathLike[str] | None = None,
    fingerprint: str | None = None,
    robust: str | Mapping[str, Any] | None = None,
    names: Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    fixed: Iterable[Parameter | bool] = (),
    constraints: Constraints = (),
    priors: Priors | None = None,
    steps: ArrayLike | None = None,
    jacobian: Function | None = None,
    timeout: float | None = None,
    max_evaluations: int | None = None,
    max_time: float | None = None,
    progress: bool = False,
) -> Solution:
    """Fit `model(p)`, which returns one value for each observation, by least squares from `start`.

    With `sigma` the errors are absolute; without it they are scaled by sqrt(chi2 / dof). Ctrl-C, or the end
    of a budget, returns the best point so far with `converged` false.

    Args:
        workers: None (this process), a number of local processes, an address as for `--workers`, a Pool,
            an Executor, a Dask client, or a callable `workers(function, points)`.
        width: The most evaluations to plan at once; by default the workers' slots.
        bounds: `(lower, upper)`, each an array or one number.
        key: The key file, for `tcp://`.
        journal: A file or folder that stores every evaluation. The same call then resumes from it.
        fingerprint: Your own name for this version of the model, in place of a hash of its code and data.
        robust: "dls", "lts", "huber" or "cauchy", or a dict with the `method` and its options.
        names: Of the parameters; by default p0, p1, ...
        labels: Of the observations, for messages.
        fixed: The names or positions of parameters to hold, or a flag for each.
        constraints: Linear equations, each as text ("a + 2*b = 1") or as `(coefficients, target)`.
        priors: `{name or position: (value, sigma)}`.
        steps: Absolute steps for the differences; NaN leaves one to the solver.
        jacobian: `jacobian(p)` gives d(model)/dp, with a row for each observation.
        timeout: Seconds for one evaluation on a worker.
        max_evaluations: A budget of evaluations.
        max_time: A budget of seconds.
        progress: Show the rounds on standard error.

    Raises:
        InputError: The arguments make no sense.
        ModelError: The model fails at the start.
    """
    spec, problem = define(
        model,
        start,
        observed,
        sigma,
        bounds=bounds,
        fixed=fixed,
        names=names,
        labels=labels,
        constraints=constraints,
        priors=priors,
        steps=steps,
        jacobian=jacobian,
        timeout=timeout,
    )
    width, max_time = count("width", width), seconds("max_time", max_time)
    try:
        searching = search(problem, Settings(count("max_evaluations", max_evaluations)), robust)
    except ProblemError as error:
        raise InputError(str(error)) from None
    admit(workers)
    with ExitStack() as stack:
        shown = stack.enter_context(showing(Progress())) if progress else None
        store = None if journal is None else stack.enter_context(Journal(journal))
        spec = stack.enter_context(identified(spec, store, fingerprint))
        stack.enter_context(spec.running())
        pool = stack.enter_context(pool_for(workers, key))
        evaluator = Evaluator(spec, pool, store)
        solution = drive(searching, evaluator, width=width, max_time=max_time, progress=shown)
        if robust is None:
            return solution
        from knolls.robust.limits import with_limits

        return with_limits(spec, problem, solution, pool, store, shown)
