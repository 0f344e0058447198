"""Huber's and Cauchy's losses, by iteratively reweighted least squares.

With u = residual / (tuning * scale), a row has the weight min(1, 1 / |u|) or 1 / (1 + u^2). The scale is
the median absolute residual, made a standard deviation for Gaussian noise.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from knolls_solver.problem import Vector
from knolls_solver.robust import gaussian
from knolls_solver.robust.options import Robust
from knolls_solver.robust.plan import Choice, Chosen, Data, Plan, Refit, settle
from knolls_solver.robust.tangent import Tangent

_MAX_STEPS = 300
_TOLERANCE = 1e-6
_ABSURD = 1e6
"""A point this many standard deviations off is dropped: its square would drown the others in rounding."""


class Loss(NamedTuple):
    weight: Callable[[Vector], Vector]
    slope: Callable[[Vector], Vector]
    """The derivative of u * weight(u)."""
    tuning: float
    """The one that keeps 95 % of the efficiency of least squares under Gaussian noise."""


LOSSES = {
    "huber": Loss(lambda u: 1 / np.maximum(np.abs(u), 1), lambda u: (np.abs(u) <= 1).astype(float), 1.345),
    "cauchy": Loss(lambda u: 1 / (1 + u * u), lambda u: (2 / (1 + u * u) - 1) / (1 + u * u), 2.385),
}


def loss_of(robust: Robust) -> Loss:
    loss = LOSSES[robust.method]
    return loss._replace(tuning=robust.tuning or loss.tuning)


def plan(data: Data, robust: Robust) -> Plan[Chosen]:
    fitted = yield Refit(data.plausible())
    if robust.method == "cauchy":
        # Cauchy's loss has many minima. Huber's has one, near the right one of them.
        fitted = (yield from settle(fitted, partial(_reweight, data, LOSSES["huber"]))).fitted
    return (yield from settle(fitted, partial(_reweight, data, loss_of(robust))))


def _reweight(data: Data, loss: Loss, tangent: Tangent) -> Choice:
    rows = tangent.rows
    residuals, floor = tangent.residuals()[rows], float(data.rounding.min())
    for _ in range(_MAX_STEPS):
        scale = max(float(np.median(np.abs(residuals))) / gaussian.cut_for(0.5), floor)
        weights = loss.weight(residuals / (loss.tuning * scale)) * (np.abs(residuals) < _ABSURD * scale)
        before, residuals = residuals, tangent.fit(rows, weights).residuals
        if (np.abs(residuals - before) <= _TOLERANCE * scale + data.rounding[rows]).all():
            break
    everywhere = np.zeros(data.size)
    everywhere[rows] = weights
    return Choice(everywhere, scale)
