"""Linear constraints written as text, such as "a + 2*tau = 14"."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from knolls_models.formula.operations import Operation, constant
from knolls_models.formula.parser import FormulaError, parse_equation
from knolls_models.settings import suggestion
from knolls_solver.problem import Constraint


def parse_constraint(text: str, names: Sequence[str]) -> Constraint:
    """Raises an InputError that quotes the constraint."""
    try:
        form = _linear_form(text, names)
    except FormulaError as error:
        raise FormulaError(f'in the constraint "{text[:80]}", {error}') from None
    return Constraint(form[:-1], float(0.0 - form[-1]), text.strip())


def _linear_form(text: str, names: Sequence[str]) -> Any:
    """The coefficient of each parameter, then the constant term."""
    formula = parse_equation(text)
    forms = {}
    for name in formula.names:
        if name in names:
            forms[name] = np.eye(1, len(names) + 1, list(names).index(name))[0]
        elif constant(name) is None:
            raise FormulaError(f'"{name}" is not a parameter. {suggestion(name, names, "parameters")}')
    form = formula.evaluate(forms, _apply)
    if not np.isfinite(form).all():
        raise FormulaError("a number is infinite or undefined. Look for a division by zero.")
    if np.ndim(form) == 0 or not form[:-1].any():
        raise FormulaError("no parameter is left. Correct the constraint, or remove it.")
    return form


def _apply(operation: Operation, operands: list[Any]) -> Any:
    varying = [np.ndim(operand) > 0 for operand in operands]
    if any(varying) and operation.symbol in ("+", "-"):
        size = max(map(np.size, operands))
        return operation.function(*(x if np.ndim(x) else np.append(np.zeros(size - 1), x) for x in operands))
    linear = {"negate": True, "*": not all(varying), "/": not varying[-1]}
    if any(varying) and not linear.get(operation.symbol):
        raise FormulaError(
            "the parameters do not enter linearly. Use sums of multiples of them, or build the relation "
            "into the model."
        )
    return operation.function(*operands)
