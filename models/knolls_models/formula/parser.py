"""The grammar of formulas.

either     = both {("or" | "|") both}
both       = comparison {("and" | "&") comparison}
comparison = sum [test sum [test sum]],  with the tests  <  <=  >  >=  ==  !=
sum        = product {("+" | "-") product}
product    = signed {("*" | "/") signed}
signed     = ("+" | "-") signed | atom [("^" | "**") signed]
atom       = number | name ["==" 'text' | "!=" 'text'] | [function] "(" either {"," either} ")"
"""

import re
from typing import NamedTuple

from knolls_models.errors import InputError
from knolls_models.formula.operations import (
    FUNCTIONS,
    NEGATE,
    OPERATORS,
    OPTIONAL_ARGUMENTS,
    TESTS,
    between,
    function,
)
from knolls_models.formula.steps import Formula, Step
from knolls_models.settings import suggestion
from knolls_models.text import parse_number

MAX_LENGTH = 100_000
MAX_NESTING = 64

_SPELLINGS = {"**": "^", "\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "[": "(", "]": ")"}
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+\u2212]?[0-9]+)?)
      | (?P<name>[^\W\d][\w.]*(?:\[[0-9]+\])?)
      | `(?P<quoted>[^`]+)`
      | ['"](?P<text>[^'"]*)['"]
      | (?P<symbol>\*\*|[<>=!]=|\S)""",
    re.VERBOSE,
)


class FormulaError(InputError):
    """The message says what is wrong and what to do, but not in which file."""


def parse(text: str) -> Formula:
    parser = _Parser(text)
    parser.either()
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
    return Formula((*parser.steps, OPERATORS["-"]))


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
            word = _SPELLINGS.get(match[kind], match[kind]) if kind == "symbol" else match[kind]
            self._tokens.append(_Token(kind, word, match.start()))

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
            "=": "Give a formula its right-hand side only, a constraint one equals sign, and a test two.",
            ",": "Write numbers with a decimal point.",
        }
        raise self._unexpected(remedies.get(token.text, "The operators are + - * / ^ and the comparisons."))

    def either(self) -> None:
        self._both()
        while self._connective("or", "|"):
            self._both()
            self.steps.append(OPERATORS["|"])

    def _both(self) -> None:
        self._comparison()
        while self._connective("and", "&"):
            self._comparison()
            self.steps.append(OPERATORS["&"])

    def _connective(self, word: str, symbol: str) -> bool:
        kind, text, _ = self._tokens[-1]
        return bool(self._tokens.pop() if (kind, text.lower()) == ("name", word) else self.take(symbol))

    def _comparison(self) -> None:
        self.sum()
        if first := self.take(*TESTS):
            self.sum()
            if second := self.take(*TESTS):
                self.sum()
            self.steps.append(between(first, second) if second else OPERATORS[first])

    def sum(self) -> None:
        self._product()
        while symbol := self.take("+", "-"):
            self._product()
            self.steps.append(OPERATORS[symbol])

    def _product(self) -> None:
        self._signed()
        while symbol := self.take("*", "/"):
            self._signed()
            self.steps.append(OPERATORS[symbol])

    def _signed(self) -> None:
        if self._depth > MAX_NESTING:
            raise FormulaError(f"it is nested more than {MAX_NESTING} deep. Write a Python model.")
        self._depth += 1
        if sign := self.take("+", "-"):
            self._signed()
            self.steps += [NEGATE] * (sign == "-")
        else:
            self._atom()
            if self.take("^"):
                self._signed()
                self.steps.append(OPERATORS["^"])
        self._depth -= 1

    def _atom(self) -> None:
        if self.take("("):
            self.either()
            self.end(")")
        elif self._tokens[-1].kind in ("symbol", "text", "end"):
            raise self._unexpected('A number, a name or "(" belongs there.')
        elif (token := self._tokens.pop()).kind == "number":
            self.steps.append(parse_number(token.text))
        elif token.kind == "name" and self.take("("):
            self._call(token.text)
        elif len(self._tokens) > 1 and self._tokens[-2].kind == "text" and (test := self.take("==", "!=")):
            # No name can hold a backquote, so `text_test` tells these from names.
            self.steps.append(f"{token.text}`{self._tokens.pop().text}")
            self.steps += [0.0, OPERATORS["=="]] * (test == "!=")
        else:
            self.steps.append(token.text)

    def _call(self, name: str) -> None:
        operation = function(name)
        if operation is None:
            nearest = suggestion(name, FUNCTIONS, "functions")
            raise FormulaError(f'"{name}" is not a function. {nearest} For a product, write {name} * (...).')
        self.either()
        count = 1
        while self.take(","):
            self.either()
            count += 1
        self.end(")")
        most = operation.arity + OPTIONAL_ARGUMENTS.get(operation.symbol, 0)
        if not operation.arity <= count <= most:
            wanted = most if most == operation.arity else f"{operation.arity} to {most}"
            raise FormulaError(f"{name}() is given {count} argument(s). Give it {wanted}.")
        self.steps.append(operation._replace(arity=count))

    def _unexpected(self, remedy: str) -> FormulaError:
        kind, text, position = self._tokens[-1]
        found = "it ends early" if kind == "end" else f'"{text}" is unexpected at character {position + 1}'
        return FormulaError(f"{found}. {remedy}")
