"""All that a formula can do: its operators, functions and constants."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from knolls_models.continua import planck, polynomial, power_law

_PREFIX = re.compile(r"^(np|numpy|math)\.")


class Operation(NamedTuple):
    symbol: str
    function: Callable[..., Any]
    arity: int


def _special(name: str) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        from scipy import special

        return getattr(special, name)(*arguments)

    return call


def _comparison(test: np.ufunc) -> Callable[..., Any]:
    return lambda left, right: np.where(np.isnan(left) | np.isnan(right), np.nan, test(left, right))


def between(first: str, second: str) -> Operation:
    below, above = OPERATORS[first].function, OPERATORS[second].function
    return Operation(first + second, lambda low, middle, high: below(low, middle) * above(middle, high), 3)


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, then, otherwise))


def _connective(join: np.ufunc) -> Callable[..., Any]:
    """Of truths, with NaN for an unknown one: false and unknown is false, true or unknown is true."""

    def connect(left: Any, right: Any) -> Any:
        known = join(*(np.where(np.isnan(side), 0.5, side != 0) for side in (left, right)))
        return np.where(known == 0.5, np.nan, known)

    return connect


def _table(arity: int, functions: Mapping[str, Callable[..., Any]]) -> dict[str, Operation]:
    return {symbol: Operation(symbol, function, arity) for symbol, function in functions.items()}


_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_NUMPY = ("exp", "expm1", "log", "log2", "log10", "log1p", "sqrt", "cbrt", "abs", "sign", *_CIRCULAR)
FUNCTIONS = {
    **_table(1, {name: getattr(np, name) for name in _NUMPY} | {"ln": np.log}),
    **_table(1, {arc + name: getattr(np, f"arc{name}") for arc in ("a", "arc") for name in _CIRCULAR}),
    **_table(1, {name: _special(name) for name in ("erf", "erfc", "erfcx", "gamma", "j0", "j1")}),
    **_table(2, {"atan2": np.arctan2, "arctan2": np.arctan2, "hypot": np.hypot, "pow": np.power}),
    **_table(2, {"min": np.minimum, "max": np.maximum, "minimum": np.minimum, "maximum": np.maximum}),
    **_table(3, {"where": _where, "voigt": _special("voigt_profile"), "power_law": power_law}),
    **_table(2, {"planck": planck, "polynomial": polynomial}),
}
OPTIONAL_ARGUMENTS = {"power_law": 1, "polynomial": 99}
TESTS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
OPERATORS = {
    **_table(2, {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}),
    **_table(2, {symbol: _comparison(test) for symbol, test in TESTS.items()}),
    **_table(2, {"&": _connective(np.minimum), "|": _connective(np.maximum)}),
}
NEGATE = Operation("negate", np.negative, 1)


def function(name: str) -> Operation | None:
    return FUNCTIONS.get(_PREFIX.sub("", name).casefold())


def constant(name: str) -> float | None:
    return np.pi if _PREFIX.sub("", name).casefold() == "pi" else None
