"""What a fit returns, and the interface of whatever searches for one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from knolls_solver.problem import Evaluation, Matrix, Request, Vector


class Iteration(NamedTuple):
    """The best point after a round."""

    round: int
    evaluations: int
    chi2: float


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A fit's outcome. Errors are absolute where sigma was given, else scaled by sqrt(chi2 / dof)."""

    names: tuple[str, ...]
    values: Vector
    errors: Vector
    """Standard errors: 0 for a fixed parameter, NaN for an undetermined one."""
    covariance: Matrix
    singular_values: Vector
    chi2: float
    dof: int
    absolute: bool
    """Whether sigma was given, so that chi2 tests the model."""
    error_dof: float
    """The degrees of freedom of the scatter that scales the errors; infinite if they are absolute."""
    converged: bool
    message: str
    evaluations: int
    rounds: int
    calculated: Vector
    residuals: Vector
    """(observed - calculated) / sigma, for every datum."""
    jacobian: Matrix | None
    """Unweighted, at `values`; None if the search stopped before it had one."""
    blur: Vector | None = None
    """The share by which each column of the Jacobian may be wrong."""
    fixed: tuple[str, ...] = ()
    undetermined: tuple[str, ...] = ()
    active_bounds: tuple[str, ...] = ()
    outliers: tuple[int, ...] = ()
    """The data that a robust fit rejected, counted from 0."""
    history: tuple[Iteration, ...] = ()

    @cached_property
    def correlation(self) -> Matrix:
        unit = np.where(self.errors == 0, 1, self.errors)
        return self.covariance / unit / unit[:, None]

    @cached_property
    def limits95(self) -> Vector:
        """Half-widths of the 95 % confidence intervals."""
        if self.error_dof == np.inf:
            return self.errors * 1.959963984540054
        from scipy.special import stdtrit

        return np.where(self.errors == 0, 0.0, self.errors * stdtrit(self.error_dof, 0.975))

    @cached_property
    def p_value(self) -> float:
        """The chance of so large a chi2 from a right model; NaN without sigma."""
        if not self.absolute or self.dof <= 0:
            return np.nan
        from scipy.special import chdtrc

        return float(chdtrc(self.dof, self.chi2))


class Search(Protocol):
    """A search that asks for evaluations and never makes them.

    The same problem, widths and answers give the same requests to the bit, which is how a fit resumes.
    """

    @property
    def history(self) -> Sequence[Iteration]: ...

    def ask(self, width: int = 1) -> Sequence[Request]:
        """The next round, planned for `width` evaluations at once; empty when the search is over."""

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        """Answer the last round, in its order."""

    def stop(self, message: str) -> None:
        """End unconverged at the best point so far, also between `ask` and `tell`."""

    def solution(self) -> Solution:
        """The outcome, once `ask` has returned nothing or `stop` was called."""
