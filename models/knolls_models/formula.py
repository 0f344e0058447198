"""Formulas: arithmetic on names, with a fixed list of functions. No text ever reaches `eval`.

    comparison = sum [test sum [test sum]],  with the tests  <  <=  >  >=  ==  !=
    sum        = product {("+" | "-") product}
    product    = signed {("*" | "/") signed}
    signed     = ("+" | "-") signed | atom [("^" | "**") signed]
    atom       = number | name | `any name` | [function] "(" comparison {"," comparison} ")"

A formula is compiled to postfix steps, so that a long sum needs no deep recursion.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from knolls_models.continua import planck, polynomial, power_law
from knolls_models.errors import InputError
from knolls_models.model import Calculated, Model
from knolls_models.settings import suggestion
from knolls_models.text import parse_number
from knolls_solver.problem import Vector

MAX_LENGTH = 100_000
MAX_NESTING = 100

CONSTANTS = {"pi": np.pi}


class FormulaError(InputError):
    """The message says what is wrong and what to do, but not in which file."""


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


def _between(first: str, second: str) -> Operation:
    below, above = _OPERATORS[first].function, _OPERATORS[second].function
    return Operation(first + second, lambda low, middle, high: below(low, middle) * above(middle, high), 3)


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, then, otherwise))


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
_OPTIONAL_ARGUMENTS = {"power_law": 1, "polynomial": 99}
_TESTS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_OPERATORS = {
    **_table(2, {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}),
    **_table(2, {symbol: _comparison(test) for symbol, test in _TESTS.items()}),
}
_NEGATE = Operation("negate", np.negative, 1)

_SPELLINGS = {"**": "^", "\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "[": "(", "]": ")"}
_PREFIX = re.compile(r"^(np|numpy|math)\.")
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+\u2212]?[0-9]+)?)
      | (?P<name>[^\W\d][\w.]*(?:\[[0-9]+\])?)
      | `(?P<quoted>[^`]+)`
      | (?P<symbol>\*\*|[<>=!]=|\S)""",
    re.VERBOSE,
)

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


def parse(text: str) -> Formula:
    parser = _Parser(text)
    parser.comparison()
    parser.end()
    return Formula(tuple(parser.steps))


def parse_equation(text: str) -> Formula:
    """The left side of an equation less its right side."""
    parser = _Parser(text)
    parser.sum()
    if parser.take(*"<>", "<=", ">=", "!="):
        raise FormulaError("only equations can be constraints. Bound a parameter with min and max.")
    if not parser.take("=", "=="):
        parser.end()
        raise FormulaError('there is no "=". Write an equation, as in "a + 2*b = 14".')
    parser.sum()
    parser.end()
    return Formula((*parser.steps, _OPERATORS["-"]))


def constant(name: str) -> float | None:
    return CONSTANTS.get(_PREFIX.sub("", name).casefold())


def build(config: Mapping[str, Any], folder: Path) -> Model:
    """The factory. `columns` holds the data that the formula uses, by the formula's names for them."""
    formula = parse(config["formula"])

    def model(point: Vector, part: int, jacobian: bool) -> Calculated:
        rows = config["parts"][part]
        values = {name: column[rows] for name, column in config["columns"].items()}
        values |= zip(config["names"], point, strict=True)
        return Calculated(np.full(len(rows), formula.evaluate(values), dtype=float))

    return model


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


class _Parser:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise FormulaError(f"it is longer than {MAX_LENGTH:,} characters. Write a Python model.")
        self.steps: list[Step] = []
        self._depth = 0
        self._tokens = [_Token("end", "", len(text))]
        for match in reversed(list(_TOKEN.finditer(text))):
            kind = str(match.lastgroup)
            self._tokens.append(_Token(kind, _SPELLINGS.get(match[kind], match[kind]), match.start()))

    def take(self, *symbols: str) -> str:
        token = self._tokens[-1]
        return self._tokens.pop().text if token.kind == "symbol" and token.text in symbols else ""

    def end(self, closing: str = "") -> None:
        token = self._tokens[-1]
        if self.take(closing) or (token.kind == "end" and not closing):
            return
        if token.kind == "end":
            raise FormulaError('a "(" is never closed. Add the missing ")".')
        if token.kind != "symbol" or token.text == "(":
            raise self._unexpected("Put * between factors, and `backquotes` round a name with blanks in it.")
        remedies = {
            ")": 'Remove it, or add the missing "(".',
            "=": "Give a formula's right-hand side only, and a constraint one equals sign.",
            ",": "Write numbers with a decimal point.",
        }
        raise self._unexpected(remedies.get(token.text, "The operators are + - * / ^ and the comparisons."))

    def comparison(self) -> None:
        self.sum()
        if first := self.take(*_TESTS):
            self.sum()
            if second := self.take(*_TESTS):
                self.sum()
            self.steps.append(_between(first, second) if second else _OPERATORS[first])

    def sum(self) -> None:
        self._product()
        while symbol := self.take("+", "-"):
            self._product()
            self.steps.append(_OPERATORS[symbol])

    def _product(self) -> None:
        self._signed()
        while symbol := self.take("*", "/"):
            self._signed()
            self.steps.append(_OPERATORS[symbol])

    def _signed(self) -> None:
        if self._depth > MAX_NESTING:
            raise FormulaError(f"it is nested more than {MAX_NESTING} deep. Write a Python model.")
        self._depth += 1
        if sign := self.take("+", "-"):
            self._signed()
            self.steps += [_NEGATE] * (sign == "-")
        else:
            self._atom()
            if self.take("^"):
                self._signed()
                self.steps.append(_OPERATORS["^"])
        self._depth -= 1

    def _atom(self) -> None:
        if self.take("("):
            self.comparison()
            self.end(")")
        elif self._tokens[-1].kind in ("symbol", "end"):
            raise self._unexpected('A number, a name or "(" belongs there.')
        elif (token := self._tokens.pop()).kind == "number":
            self.steps.append(parse_number(token.text))
        elif token.kind == "name" and self.take("("):
            self._call(token.text)
        else:
            self.steps.append(token.text)

    def _call(self, name: str) -> None:
        operation = FUNCTIONS.get(_PREFIX.sub("", name).casefold())
        if operation is None:
            nearest = suggestion(name, FUNCTIONS, "functions")
            raise FormulaError(f'"{name}" is not a function. {nearest} For a product, write {name} * (...).')
        self.comparison()
        count = 1
        while self.take(","):
            self.comparison()
            count += 1
        self.end(")")
        most = operation.arity + _OPTIONAL_ARGUMENTS.get(operation.symbol, 0)
        if not operation.arity <= count <= most:
            wanted = most if most == operation.arity else f"{operation.arity} to {most}"
            raise FormulaError(f"{name}() is given {count} argument(s). Give it {wanted}.")
        self.steps.append(operation._replace(arity=count))

    def _unexpected(self, remedy: str) -> FormulaError:
        kind, text, position = self._tokens[-1]
        found = "it ends early" if kind == "end" else f'"{text}" is unexpected at character {position + 1}'
        return FormulaError(f"{found}. {remedy}")
