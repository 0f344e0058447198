"""A fit that a scientist steers, one decision at a time."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from knolls.arguments import count, define
from knolls.farm.pool import admit, pool_for
from knolls.identity import identified
from knolls.job.definition import Job
from knolls.job.load import load_job
from knolls.journal import Journal
from knolls.steering import cycles, jacobian, moves, switching, tables
from knolls.steering.analysis import Trial
from knolls.steering.helm import Helm
from knolls.steering.state import Choice, SteeringError
from knolls.steering.step import Step
from knolls_models.errors import InputError, InputWarning
from knolls_solver.objective import Objective
from knolls_solver.problem import Mask, ProblemError, Vector
from knolls_solver.solution import Solution

PathLike = str | os.PathLike[str]


class InteractiveFit:
    """A fit by hand: compute the Jacobian once, look at steps for free, and try those that make sense.

    It takes the problem and the workers as `knolls.fit` does, and evaluates the start at once. `groups`
    names each datum's group. With a `journal`, a later `InteractiveFit` of the same problem opens where this
    one was left. Close it, or use it in a `with` block. A decision that cannot be taken raises InputError.
    """

    def __init__(
        self,
        model: Callable[[Vector], ArrayLike],
        start: ArrayLike,
        observed: ArrayLike,
        sigma: ArrayLike | None = None,
        *,
        groups: Sequence[str] = (),
        workers: Any = None,
        width: int | None = None,
        key: PathLike | None = None,
        journal: PathLike | None = None,
        fingerprint: str | None = None,
        **problem: Any,
    ) -> None:
        spec, defined = define(model, start, observed, sigma, **problem)
        if len(groups) not in (0, spec.size):
            raise SteeringError(f"groups has {len(groups)} names where {spec.size} are needed.")
        try:
            Objective(defined)
        except ProblemError as error:
            raise InputError(str(error)) from None
        job = Job(Path("model"), "", spec, defined, groups=[str(group) for group in groups])
        self._open(job, workers, width, key, journal, fingerprint=fingerprint)

    @classmethod
    def from_job(
        cls,
        job: PathLike | Job,
        *,
        model: str | None = None,
        workers: Any = None,
        width: int | None = None,
        key: PathLike | None = None,
        journal: PathLike | Journal | None = None,
        watch: Callable[[int, int], None] | None = None,
    ) -> Self:
        """Steer a job file, or an I-NoLLS data file with its `model`.

        `watch(done, total)` follows the tasks of each round, and may raise KeyboardInterrupt to stop it.
        """
        fit = cls.__new__(cls)
        loaded = job if isinstance(job, Job) else load_job(job, model=model)
        fit._open(loaded, workers, width, key, journal, watch=watch)
        return fit

    def _open(
        self,
        job: Job,
        workers: Any,
        width: int | None,
        key: PathLike | None,
        journal: PathLike | Journal | None,
        fingerprint: str | None = None,
        watch: Callable[[int, int], None] | None = None,
    ) -> None:
        if job.robust:
            text = "steering is plain least squares, so `robust` is not applied. Switch outliers out by hand."
            warnings.warn(text, InputWarning, stacklevel=3)
        width = count("width", width)
        admit(workers)
        with ExitStack() as stack:
            opened = journal if isinstance(journal, Journal) else stack.enter_context(Journal(journal))
            job = replace(
                job, model=stack.enter_context(identified(job.model, opened, fingerprint)), robust=None
            )
            self._helm = Helm(job, stack.enter_context(pool_for(workers, key=key)), opened, width, watch)
            if (earlier := self._helm.log.earlier) and len(self._helm.log.decisions) == 1:
                text = (
                    f"the job has changed since it was last steered ({', '.join(earlier.differences)}), so "
                    "this starts afresh. `recall` takes up the values and switches that you had reached."
                )
                warnings.warn(text, InputWarning, stacklevel=3)
            self._resources = stack.pop_all()

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        self._resources.__exit__(*exception)

    def __repr__(self) -> str:
        return tables.standing(self._helm)

    # Where the fit stands

    @property
    def values(self) -> Vector:
        return self._helm.state.point.copy()

    @property
    def chi2(self) -> float:
        """NaN while a switched-in datum has failed."""
        return self._helm.analysis.chi2

    @property
    def failed(self) -> Mask:
        """The data whose value or derivative could not be calculated here."""
        return self._helm.state.failed.copy()

    @property
    def evaluations(self) -> int:
        """The different evaluations that all decisions so far have needed, undone ones too."""
        return self._helm.log.evaluations

    @property
    def trials(self) -> list[Trial]:
        """The steps tried from this point."""
        return list(self._helm.analysis.trials)

    @property
    def history(self) -> list[tuple[str, float]]:
        """The decisions in force with the chi2 after each, beginning with the start."""
        return [(decision.command, decision.chi2) for decision in self._helm.log.in_force()]

    def result(self) -> Solution:
        """As from `knolls.fit`. Errors, and the verdict on convergence, need the Jacobian at this point."""
        return self._helm.result

    def script(self) -> str:
        """The decisions in force, as commands that `run` or `knolls steer` replays."""
        return self._helm.log.script()

    def run(self, script: str) -> str:
        """Carry out lines of the shell's commands, up to the first bad one, and give the last answer."""
        from knolls.steering.commands import replay

        return replay(self, script)

    # The super-Jacobian and its switches

    def jacobian(self, *names: str, without: Iterable[str] = (), central: bool = False) -> None:
        """Compute the columns of the switched-in and the named parameters.

        The data in `without` are switched out, and later Jacobians skip their tasks too, until they are
        switched in or named.
        """
        named = switching.select(self._helm, names)
        left_out = switching.select(self._helm, [without] if isinstance(without, str) else without)
        if np.concatenate([named.constraints, left_out.parameters, left_out.constraints]).any():
            raise SteeringError("Name the parameters or data to add, and after `without` the data to skip.")
        switching.switch(self._helm, left_out, False)
        named.data[left_out.data] = False
        jacobian.complete(self._helm, named, left_out.data, central)

    def exclude(self, *names: str, data: ArrayLike = ()) -> None:
        """Switch out parameters, data, groups or constraints by name, or `data` by position or mask."""
        switching.switch(self._helm, switching.select(self._helm, names, data), False)

    def include(self, *names: str, data: ArrayLike = ()) -> None:
        """The opposite of `exclude`. Where there is a Jacobian, what it now lacks is computed."""
        switching.switch(self._helm, switching.select(self._helm, names, data), True)
        if self._helm.state.columns:
            jacobian.complete(self._helm)

    def retry(self) -> None:
        """Evaluate again whatever failed at this point: the journal would otherwise repeat the failure."""
        jacobian.retry(self._helm)

    # Moving

    def step(self, lam: float = 0.0, k: int | None = None, factor: float = 1.0, scaling: int = 1) -> Step:
        """Propose a step. It costs nothing, unless the Jacobian is missing.

        Scaling 1 measures the parameters in their units, and 2 in their 95 % limits. Scaling 0 is the
        Gauss-Newton step, which takes no `lam` or `k`.
        """
        return moves.propose(self._helm, Choice(lam, k, factor, scaling).checked())

    def try_step(self) -> Trial:
        """Evaluate the model at the end of the proposed step, without moving there."""
        return moves.try_step(self._helm)

    def fan(
        self, lam: Iterable[float] = (), k: Iterable[int | None] = (), factor: float = 1.0, scaling: int = 1
    ) -> list[Trial]:
        """Try every pair of `lam` and `k` in one round. With neither, `lam` spans the singular values."""
        return moves.fan(self._helm, list(lam), list(k), factor, scaling)

    def accept(self, trial: int | None = None) -> None:
        """Move to the step just tried, or the best of a fan, or the trial of this number (from 1)."""
        moves.accept(self._helm, trial)

    def reject(self) -> None:
        """Drop the proposed step and its trials. The Jacobian stays."""
        moves.reject(self._helm)

    def auto(self, n: int, rule: str = "default", lam: float | None = None, width: int | None = None) -> str:
        """Do up to `n` automatic cycles, and say how they ended. Ctrl-C keeps the best point so far.

        The rule "fletcher" starts from `lam`, or else from the lambda that earlier steps have led to.
        """
        return cycles.auto(self._helm, n, rule, lam, width)

    def set(self, values: Mapping[str, float]) -> None:
        """Give parameters new values by hand. It costs one evaluation."""
        moves.set_values(self._helm, values)

    # Going back

    def undo(self, n: int = 1, *, to: int | None = None) -> None:
        """Take back the last `n` moves, or return to `history[to]`. No evaluation is forgotten."""
        if to is None:
            self._helm.log.undo(n)
        else:
            self._helm.log.undo_to(to)

    def redo(self) -> None:
        self._helm.log.redo()

    def recall(self) -> None:
        """Take up the values and switches last reached with another version of the job, by their names."""
        if (earlier := self._helm.log.earlier) is None:
            raise SteeringError("No other version of this job was steered in this journal.")
        self.set(
            {name: value for name, value in earlier.values.items() if name in self._helm.names.parameters}
        )
        switching.adopt(self._helm, earlier.switches)


def helm_of(fit: InteractiveFit) -> Helm:
    """What the terminal and the page read their tables from."""
    return fit._helm
