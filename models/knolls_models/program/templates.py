"""PEST template files: a program's input, with a field such as ~ name   ~ in the place of each value."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from knolls_models.errors import EvaluationError, InputError
from knolls_models.program.pest import Names, read_header
from knolls_models.program.spelling import spell
from knolls_models.settings import suggestion
from knolls_solver.problem import Vector


class Field(NamedTuple):
    parameter: int
    width: int
    """With both delimiters."""
    line: int
    """In the file that is written."""


@dataclass(frozen=True)
class Template:
    texts: Sequence[str]
    """What stands before each field, and after the last."""
    fields: Sequence[Field]

    def fill(self, values: Sequence[str]) -> str:
        """The input file, given each parameter as it is to be spelled."""
        filled = (values[field.parameter].rjust(field.width) for field in self.fields)
        return "".join(text + value for text, value in zip(self.texts, [*filled, ""], strict=True))


def parse_template(text: str, source: str, parameters: Sequence[str]) -> Template:
    lines = text.removesuffix("\n").split("\n")
    delimiter, header = read_header(lines, ("ptf", "jtf"), source, barred="")
    names = Names(parameters)
    texts: list[list[str]] = [[]]
    fields = []
    for number, line in enumerate(lines[header:], header + 1):
        pieces = (line + "\n").split(delimiter)
        if len(pieces) % 2 == 0:
            remedy = "Close the field, or choose a delimiter that the file does not otherwise hold."
            raise InputError.at(source, number, f'a "{delimiter}" has no partner. {remedy}')
        texts[-1].append(pieces[0])
        for inside, after in zip(pieces[1::2], pieces[2::2], strict=True):
            name = inside.strip()
            if (parameter := names.find(name)) is None:
                cause = f'the field "{name[:40]}" is not in [parameters].'
                raise InputError.at(source, number, f"{cause} {suggestion(name, parameters, 'parameters')}")
            fields.append(Field(parameter, len(inside) + 2, number - header))
            texts.append([after])
    return Template(["".join(pieces) for pieces in texts], fields)


def narrowest(templates: Iterable[Template], count: int) -> list[int]:
    """The width of each parameter's narrowest field, which sets its digits in all; 0 if it has none."""
    widths = [0] * count
    for template in templates:
        for parameter, width, _ in template.fields:
            widths[parameter] = min(widths[parameter] or width, width)
    return widths


def spell_point(point: Vector, widths: Sequence[int], names: Sequence[str]) -> list[str]:
    """Each parameter as it is written."""
    spelled = []
    for name, value, width in zip(names, point.tolist(), widths, strict=True):
        if (text := spell(value, width) if width else repr(value)) is None:
            raise EvaluationError(f"{name} = {value:g} does not fit its {width} columns. Widen its field.")
        spelled.append(text)
    return spelled
