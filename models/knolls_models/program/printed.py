"""The values that a program prints, when it has no instruction file."""

import json
import math
import re
from collections import Counter
from collections.abc import Sequence

from knolls_models.errors import EvaluationError
from knolls_models.fortran import NUMBER, real
from knolls_models.program.pest import Names
from knolls_models.program.words import numbers_in

_REMEDY = "Print one number for each row, and messages to standard error."
_NAMED = re.compile(r"(.*?[^\s,:=])[\s,:=]+([^\s,:=]+)")


def printed_values(text: str, count: int, names: Sequence[str] | None) -> list[float]:
    """`count` values: numbers or a list in the rows' order; a JSON object or "name value" lines by name."""
    whole = text.strip()
    if re.fullmatch(r"\[[^\[\],]*\]", whole) and "null" not in whole:  # As NumPy prints an array.
        values = _from_words(whole[1:-1])
    elif whole[:1] in ("[", "{"):
        values = _from_json(text, names)
    else:
        values = _from_named_lines(text, names or ()) or _from_words(text)
    if len(values) != count:
        raise EvaluationError(f"it printed {len(values)} values for {count} rows. {_REMEDY}")
    return values


def _from_named_lines(text: str, names: Sequence[str]) -> list[float]:
    """Empty unless each name begins one line. Names that are numbers could not be told from values."""
    if all(NUMBER.fullmatch(name) for name in names):
        return []
    lines = [found for line in text.split("\n") if (found := _NAMED.fullmatch(line.strip()))]
    words, counts = {found[1]: found[2] for found in lines}, Counter(found[1] for found in lines)
    known, lookup = list(words), Names(words)
    values = []
    for name in names:
        if (index := lookup.find(name)) is None:
            return []
        if counts[known[index]] > 1:
            raise EvaluationError(f'it printed "{name}" {counts[known[index]]} times. {_REMEDY}')
        try:
            values.append(real(words[known[index]]))
        except ValueError as fault:
            raise EvaluationError(f'in what it printed for "{name}", {fault}. {_REMEDY}') from None
    return values


def _from_words(text: str) -> list[float]:
    values = []
    for number, line in enumerate(text.split("\n"), 1):
        for word in re.finditer(r"[^\s,|;][^\s,]*", line.partition("#")[0]):
            found = list(numbers_in(line, *word.span()))
            if not found or line[found[-1].end : word.end()].strip("|;"):
                cause = f'it printed "{word[0][:40]}" on line {number}, which is not a number.'
                raise EvaluationError(f"{cause} {_REMEDY}")
            values += [value for value, _ in found]
    return values


def _from_json(text: str, names: Sequence[str] | None) -> list[float]:
    try:
        document = json.loads(text, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise EvaluationError(f"what it printed is not JSON ({error}). {_REMEDY}") from None
    if (
        isinstance(document, dict)
        and len(document) == 1
        and isinstance(only := next(iter(document.values())), list)
    ):
        document = only
    if isinstance(document, dict):
        if names is None:
            raise EvaluationError(
                'it printed values by name. Print a list, or give the data a column "name".'
            )
        keys, values = Names(document), list(document.values())
        document = []
        for name in names:
            if (index := keys.find(name)) is None:
                raise EvaluationError(f'it printed no value named "{name}". Print one for each row.')
            document.append(values[index])
    for value in document:
        if value is not None and not isinstance(value, float):
            raise EvaluationError(f"it printed {json.dumps(value)[:40]}, which is not a number. {_REMEDY}")
    return [math.nan if value is None else value for value in document]
