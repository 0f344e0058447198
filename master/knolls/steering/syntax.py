"""Reading what follows a command's first word: names, options and assignments."""

import json
import re
from collections.abc import Callable, Collection

from knolls.steering.state import SteeringError
from knolls_models.settings import suggestion
from knolls_models.text import parse_number

MAX_LINE = 1_000_000
_LONGEST_NAME = 16
"""The most words that a name without quotes may have."""
_QUOTED = r""""(?:[^"\\]|\\.)*+"|'[^']*+'"""
_WORD = re.compile(rf"((?:\w{{3,10}}:)?(?:{_QUOTED})),?(?!\S)|\S+")
_ASSIGNMENT = re.compile(rf"""\s*+({_QUOTED}|[^=]++)\s*+=\s*+(\S++)""")
_SYNONYMS = {"lam": "lambda", "λ": "lambda", "f": "factor", "gn": "gauss-newton"}


def names(text: str, known: Callable[[str], bool]) -> list[str]:
    """Split a list of names. Words that together spell a known name are that name, and need no quotes."""
    words = list(_WORD.finditer(text))
    found: list[str] = []
    at = 0
    while at < len(words):
        word = words[at]
        runs = [text[word.start() : last.end()] for last in words[at : at + _LONGEST_NAME]]
        spelt = [(n, name) for n, run in enumerate(runs, 1) for name in (run.rstrip(","), run) if known(name)]
        length, name = spelt[-1] if spelt else (1, "")
        if spelt:
            found.append(name)
        elif word[1]:
            found.append(_unquoted(word[1]))
        elif word[0].startswith("#"):
            break
        else:
            found += filter(None, word[0].split(","))
        at += length
    return found


def options(text: str, keys: Collection[str]) -> tuple[dict[str, str], list[str]]:
    """The KEY=VALUE options, and the other words, in lower case."""
    pieces = "=".join(piece.strip() for piece in bare(text).lower().split("="))
    given: dict[str, str] = {}
    words = []
    for word in pieces.replace(", ", ",").split():
        key, equals, value = word.partition("=")
        key = _SYNONYMS.get(key, key)
        if not equals:
            words.append(key)
        elif key not in keys:
            raise SteeringError(f'There is no option "{key}" here. {suggestion(key, keys, "options")}')
        elif key in given:
            raise SteeringError(f"{key} is given twice. Give it once.")
        else:
            given[key] = value
    return given, words


def assignments(text: str) -> list[tuple[str, float]]:
    """NAME=VALUE pairs, or a single NAME VALUE."""
    if "=" not in text:
        text = "=".join(bare(text).rsplit(None, 1))
    pairs, at = [], 0
    while match := _ASSIGNMENT.match(text, at):
        name = _unquoted(match[1].strip())
        pairs.append((name, number(match[2].rstrip(",;"), name)))
        at = match.end()
    if not pairs or bare(text[at:]):
        raise SteeringError("Write set NAME=VALUE, with as many pairs as you like.")
    return pairs


def bare(text: str) -> str:
    """Without a closing comment."""
    return text.partition("#")[0].strip()


def number(text: str, what: str) -> float:
    try:
        return parse_number(text)
    except ValueError:
        raise SteeringError(f'{what} is "{text[:40]}". Give a number, such as 0.5 or 1e-3.') from None


def whole(text: str, what: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise SteeringError(f'{what} is "{text[:40]}". Give a whole number, such as 2.')
    return int(text)


def _unquoted(word: str) -> str:
    match = re.fullmatch(rf"(\w+:)?({_QUOTED})", word)
    if not match:
        return word
    try:
        name: str = json.loads(match[2])
    except ValueError:
        name = match[2][1:-1]
    return (match[1] or "") + name
