"""The density of least squares: peel the data, on a tangent or by refitting the model itself."""

from functools import partial

import numpy as np

from knolls_solver.robust import gaussian
from knolls_solver.robust.options import Robust
from knolls_solver.robust.peeling import Peeled, Rule, peel
from knolls_solver.robust.plan import Choice, Chosen, Data, Fitted, Plan, Refit, settle
from knolls_solver.robust.tangent import Tangent


def plan(data: Data, robust: Robust) -> Plan[Chosen]:
    rule = _rule(data, robust)
    fitted = yield Refit(data.plausible())
    if robust.refit:
        return (yield from _peel_model(fitted, rule))
    return (yield from settle(fitted, partial(_peel_tangent, data, rule)))


def _peel_tangent(data: Data, rule: Rule, tangent: Tangent) -> Choice:
    peeling = peel(tangent.rows, rule)
    rows = next(peeling)
    try:
        while True:
            rows = peeling.send(tangent.fit(rows).residuals)
    except StopIteration as end:
        return _choice(data, rule, end.value)


def _peel_model(fitted: Fitted, rule: Rule) -> Plan[Chosen]:
    data = fitted.data
    peeling = peel(np.arange(data.size), rule)
    rows = next(peeling)
    try:
        while True:
            # The tangent takes the last small step, which a rough fit leaves out.
            rows = peeling.send(fitted.tangent.residuals(fitted.tangent.fit(rows).step)[rows])
            fitted = yield Refit(data.only(rows), fitted)
    except StopIteration as end:
        choice = _choice(data, rule, end.value)
    return Chosen(choice, (yield Refit(choice.weights, fitted, final=True)))


def _choice(data: Data, rule: Rule, peeled: Peeled) -> Choice:
    best = peeled.layers[peeled.best]
    scale = 0.0 if best.indefinite else best.width / gaussian.width_for(rule.k)
    return Choice(data.only(peeled.close), scale, peeled.layers, peeled.best)


def _rule(data: Data, robust: Robust) -> Rule:
    weights = data.objective.weights
    on_curve = data.rounding + (robust.resolution or 0.0) / 2 * weights
    resolution = (robust.resolution or data.last_digit()) * weights
    return Rule(robust.k, robust.removal or 1.0, data.unknowns, on_curve, resolution)
