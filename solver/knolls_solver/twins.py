"""Two terms of a sum that have merged, as two decays with one rate: a way out of the valley that they make.

Each parameter of one term then has a twin in the other, with a parallel column. Along the way on which one
amplitude takes over from its twin, chi2 is level or nearly so, and may fall only at the far end.
"""

import numpy as np

from knolls_solver.ledger import Asking, Ledger
from knolls_solver.linear import length
from knolls_solver.local import Local
from knolls_solver.objective import Point
from knolls_solver.problem import Vector
from knolls_solver.trials import look

_PARALLEL = 0.999
"""The least cosine between the columns of twins."""
_MOST_PAIRS = 8
_CANCELLING = 10.0
"""Terms cancel if they are so many times as large as the model."""
_APART = 0.3
"""The share of their scale by which twins are moved, each its own way."""


def separate(local: Local, magnitude: float, ledger: Ledger) -> Asking[Point | None]:
    """A start for another search, if terms have merged. `magnitude` is the length of the model's values."""
    values, norms = local.here.parameters[local.objective.free], local.reduced.norms
    pairs, terms = _twins(local), np.abs(values) * norms
    if len(pairs) < 2 and not _cancel(local, pairs, magnitude):
        return None
    slides = {(i, j): _slide(local, i, j) for i, j in pairs if values[j]}
    found = yield from look(local, list(slides.values()), ledger)
    if not found or any(there is local.here for there in found):
        return None
    amplitudes, there = min(zip(slides, found, strict=True), key=lambda entry: entry[1].chi2)
    step, term = slides[amplitudes], terms[amplitudes[1]]
    if there.chi2 <= local.here.chi2 + local.slight:
        for i, j in set(pairs) - {amplitudes}:
            joint = length(local.reduced.factor[:, i] + local.reduced.factor[:, j])
            apart = _APART * min(abs(values[i]), magnitude / (joint + 1e-300))
            step[[i, j]] += apart, -apart
    elif term > _CANCELLING * magnitude:
        # Their difference imitates a derivative. Smaller terms can do that too, from further apart.
        step *= 1 - _CANCELLING**0.5 * magnitude / term
    else:
        return None
    (there,) = yield from look(local, [step], ledger)
    return there if there is not local.here and there.chi2 < np.inf else None


def cancel(local: Local, magnitude: float) -> bool:
    """Whether twins have effects far larger than the model's values, and opposite."""
    return _cancel(local, _twins(local), magnitude)


def _cancel(local: Local, pairs: list[tuple[int, int]], magnitude: float) -> bool:
    terms = local.reduced.factor * local.here.parameters[local.objective.free]
    return any(
        length(terms[:, j]) > _CANCELLING * max(magnitude, length(terms[:, i] + terms[:, j]))
        for i, j in pairs
    )


def _twins(local: Local) -> list[tuple[int, int]]:
    """Pairs of parameters with parallel columns, the most nearly so first. None is in two pairs."""
    reduced = local.reduced
    usable = (reduced.norms > 0) & ~local.objective.constraints.any(axis=0)
    if local.blur is not None:
        usable &= local.blur < 1
    columns = reduced.factor / np.where(usable, reduced.norms, np.inf)
    cosines = np.triu(np.abs(columns.T @ columns), 1)
    pairs: list[tuple[int, int]] = []
    while len(pairs) < _MOST_PAIRS and cosines.max() > _PARALLEL:
        i, j = divmod(int(cosines.argmax()), len(cosines))
        pairs.append((i, j))
        cosines[[i, j]] = cosines[:, [i, j]] = 0
    return pairs


def _slide(local: Local, i: int, j: int) -> Vector:
    """The step in which parameter j goes to 0, and i takes over."""
    factor, step = local.reduced.factor, np.zeros(len(local.objective.free))
    step[j] = -local.here.parameters[local.objective.free[j]]
    step[i] = -step[j] * (factor[:, i] @ factor[:, j]) / local.reduced.norms[i] ** 2
    return step
