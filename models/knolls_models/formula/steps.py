"""A formula as postfix steps, so that a long sum needs no deep recursion."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from knolls_models.formula.operations import Operation, constant

Step = float | str | Operation
"""Push a number, push a name's value, or apply an operation to the top of the stack."""


@dataclass(frozen=True)
class Formula:
    steps: tuple[Step, ...]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(step for step in self.steps if isinstance(step, str)))

    def evaluate(
        self, values: Mapping[str, Any], apply: Callable[[Operation, list[Any]], Any] | None = None
    ) -> Any:
        """The formula's value. `apply` carries out the operations, for values that are not arrays."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, Operation):
                    operands = stack[-step.arity :]
                    stack[-step.arity :] = [apply(step, operands) if apply else step.function(*operands)]
                elif isinstance(step, str):
                    stack.append(values[step] if step in values else constant(step))
                else:
                    stack.append(step)
        return stack[0]


def text_test(name: str) -> tuple[str, str] | None:
    """The column and the text, if this name stands for a test such as kind == 'a'."""
    column, mark, text = name.partition("`")
    return (column, text) if mark else None
