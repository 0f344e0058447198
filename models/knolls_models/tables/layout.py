"""Where a table's data begin and end, among titles, details of the export, and notes."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from knolls_models.errors import InputError, InputWarning
from knolls_models.tables.cells import BLANKS, SEPARATORS, split
from knolls_models.tables.header import Header, Heading, find_heading, is_units
from knolls_models.tables.numbers import is_number, is_word
from knolls_models.tables.shape import Shape
from knolls_models.text import Source

_DETAILS_REACH = 200
_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|summe|mean|average|avg)\s*:?")
_STATISTIC = re.compile(r"(?i)(s\.?d\.?|std?\.? ?(dev|err)\w*\.?|std|sem|(min|max)(imum)?|median|count)\s*:?")
_COUNTING_NOTE = re.compile(r"\d+(?: [^\W\d]{2,}){2,}\.?")
"""A note such as "40 points measured"."""
_SPACED_DECIMALS = re.compile(r"(?=.*\d,\d)[-+\d]+(?:,\d+)?(?:, +[-+\d]+(?:,\d+)?)+")
_DASHES = {"", "-", "\u2013", "\u2014"}


@dataclass(frozen=True)
class Layout:
    shape: Shape
    heading: Heading
    first: int
    end: int
    """The data are `lines[first:end]`."""

    @property
    def width(self) -> int:
        return max(self.shape.width, len(self.heading.header.names) if self.heading.header else 0)


def find_layout(lines: Sequence[str], source: Source, separator: str, header: bool | None) -> Layout:
    """`header` says whether the table has one; None leaves that to be seen."""
    shape = Shape.of(lines, separator)
    first = next((k for k, line in enumerate(lines) if (c := shape.cells(line)) and shape.is_sound(c)), None)
    if first is None:
        first = next((k for k, line in enumerate(lines) if shape.is_damaged(shape.cells(line))), None)
    if first is None:
        raise InputError.at(source, None, "there are no rows of data. Check that the file was saved whole.")
    first = _after_details(lines, first, shape)
    if header is False or not shape.numeric:
        first, heading = _top_of_damage(lines, first, shape), Heading()
    else:
        first, heading = _heading(lines, first, shape, source)
    if heading.header is None and (header or (header is None and not shape.numeric)):
        first, heading = first + 1, Heading(Header(first, shape.cells(lines[first])))
    if heading.header is None and header is None:
        _doubt_line_above(lines, first, shape, source)
    return _with_labelled_rows(lines, Layout(shape, heading, first, _end(lines, first, shape)))


def warn(source: Source, line: int, text: str) -> None:
    warnings.warn(str(InputError.at(source, line, text)), InputWarning, stacklevel=2)


def _after_details(lines: Sequence[str], first: int, shape: Shape) -> int:
    """Pass over rows such as "Temperature,300", if a header and the real rows follow them."""
    rows = [(k, shape.cells(lines[k])) for k in range(first, min(first + _DETAILS_REACH, len(lines)))]
    rows = [(k, cells) for k, cells in rows if cells]
    for place, (_, cells) in enumerate(rows):
        if shape.is_header(cells):
            later = [k for k, below in rows[place:] if shape.is_sound(below)]
            if later and (shape.width > 2 or len(later) > place) and len(cells) >= shape.width:
                return _after_details(lines, later[0], shape)
        elif shape.counted(cells) and sum(map(bool, cells)) > (1 if is_number(cells[0]) else 2):
            break
    return first


def _top_of_damage(lines: Sequence[str], first: int, shape: Shape) -> int:
    """The top of the damaged rows, if any, that stand directly above the first sound one."""
    while first and shape.is_damaged(shape.cells(lines[first - 1])):
        first -= 1
    return first


def _heading(lines: Sequence[str], first: int, shape: Shape, source: Source) -> tuple[int, Heading]:
    """The first row of data and what heads it. A damaged first row stays in, so that it is reported."""
    top = first
    while top and _may_be_data(shape.cells(lines[top - 1]), shape):
        top -= 1
    doubtful = [cells for k in range(top, first) if (cells := shape.cells(lines[k]))]
    nearest = find_heading(lines, first, shape)
    if (
        not doubtful
        and not nearest.header
        and first
        and _mostly_names(above := shape.cells(lines[first - 1]), shape)
    ):
        return first, _numbered_heading(first - 1, above, source)
    if not doubtful or (nearest.header and nearest.header.place >= top and is_word(doubtful[-1][0])):
        return first, nearest
    top = next(k for k in range(top, first) if shape.cells(lines[k]))
    heading = find_heading(lines, top, shape)
    details = len(doubtful) > 1 and all(len(row) == 2 and is_word(row[0]) for row in doubtful)
    if details and (0 in shape.numeric or not heading.header):
        return first, Heading()
    last = max(k for k in range(top, first) if shape.cells(lines[k]))
    row = doubtful[-1]
    if heading.header and (len(doubtful) > 1 or not _is_pure_units(row)):
        return top, heading
    if heading.header:
        return first, heading._replace(units=row)
    if len(doubtful) == 1 and len(row) not in (1, shape.width) and all(map(is_number, row)):
        return top, heading
    if len(row) != shape.width or not shape.counted(row):
        return first, Heading()
    if is_number(row[0]):
        return last, Heading()
    return first, _numbered_heading(last, row, source)


def _mostly_names(cells: Sequence[str], shape: Shape) -> bool:
    """Between blanks, a title such as "Run 7 again" would pass too."""
    return (
        shape.separator != BLANKS
        and len(cells) == shape.width
        and is_word(cells[0])
        and shape.counted(cells) > 0
    )


def _numbered_heading(place: int, names: list[str], source: Source) -> Heading:
    warn(source, place + 1, "this line is taken as the header, although it holds numbers.")
    return Heading(Header(place, names))


def _may_be_data(cells: Sequence[str], shape: Shape) -> bool:
    """Whether a line beside the sound rows is empty, damaged, or a row with nothing measured."""
    if not cells or shape.is_damaged(cells):
        return True
    return bool(shape.numeric) and not any(map(is_word, cells[0 not in shape.numeric :]))


def _with_labelled_rows(lines: Sequence[str], layout: Layout) -> Layout:
    """Take in the lines around the data that have labels and every cell, but missing or damaged numbers."""
    shape, header = layout.shape, layout.heading.header
    if not header or shape.separator == BLANKS or min(shape.numeric, default=0) == 0:
        return layout

    def is_row(k: int) -> bool:
        cells = shape.cells(lines[k])
        labelled = (
            len(cells) > 1 and all(cells[:2]) and not cells[0].endswith(":") and not {*cells} <= _DASHES
        )
        last = cells[shape.numeric[-1] :][:1]
        figures = k >= layout.end and any(re.search(r"\d", cell) for cell in last)
        whole = len(split(lines[k], shape.separator)) >= len(header.names)
        return labelled and whole and (figures or not (shape.worded(cells) or shape.counted(cells)))

    above = [k for k in range(header.place + 1, layout.first) if is_row(k)]
    below = [k for k in range(layout.end, _before_totals(lines, layout.first, shape)) if is_row(k)]
    first, end = min([layout.first, *above]), max([layout.end - 1, *below]) + 1
    return Layout(shape, Heading(header) if above else layout.heading, first, end)


def _is_pure_units(cells: Sequence[str]) -> bool:
    """Whether this is a row of units, with 1 or a dash for a pure number."""
    words = list(filter(is_word, cells))
    if any(re.match(r"\W*\d(?!/)", word) for word in words):
        return False  # A value such as (2.5) or 12%.
    return {*cells} <= _DASHES or ({*filter(is_number, cells)} == {"1"} and bool(words) and is_units(words))


def _doubt_line_above(lines: Sequence[str], first: int, shape: Shape, source: Source) -> None:
    """Speak up where the line above a table with no header may have been meant as one."""
    above = shape.cells(lines[first - 1]) if first else []
    if shape.separator == "," and shape.width == 2 and first == 1 and len(split(lines[0], BLANKS)) == 1:
        rows = [line.strip() for line in lines[first : first + _DETAILS_REACH] if line.strip()]
        if len(above) == 1 and all(map(is_number, rows)):
            cause = f'"{rows[0]}" may be one number with a decimal comma, or two numbers.'
            raise InputError.at(source, 2, f"{cause} Write decimal points, or name both columns in line 1.")
    if shape.separator == "," and _SPACED_DECIMALS.fullmatch(lines[first].strip()):
        cause = "the commas may be decimal marks as well as separators."
        raise InputError.at(
            source, first + 1, f"{cause} Use semicolons between the numbers, or add a header."
        )
    if len(above) > 1 and shape.separator != BLANKS and not any(map(is_number, above)):
        count = f"it has {len(above)} cells between {SEPARATORS[shape.separator]}, the rows {shape.width}"
        if shape.separator == "," and len(above) < shape.width and "." not in lines[first]:
            remedy = (
                "If the numbers have decimal commas, separate them with semicolons; else name each column."
            )
            raise InputError.at(source, first, f"this cannot be the header: {count}. {remedy}")
        warn(source, first, f"this line is not taken as the header: {count}.")


def _end(lines: Sequence[str], first: int, shape: Shape) -> int:
    """Just past the last sound row and the damaged rows that adjoin it, less the rows of totals."""
    end = last = _before_totals(lines, first, shape)
    while end > first and not _closes(shape.cells(lines[end - 1]), shape):
        end -= 1
    while end < last and _continues(lines[end], shape):
        end += 1
    return end


def _before_totals(lines: Sequence[str], first: int, shape: Shape) -> int:
    """Where the closing rows such as Mean and SD begin. Alone among labels, Max or SD may be one of them."""
    top, sure = len(lines), 0 in shape.numeric
    for index in range(len(lines) - 1, first, -1):
        cells = shape.cells(lines[index])
        if cells and (_SUMMARY.fullmatch(cells[0]) or _STATISTIC.fullmatch(cells[0])):
            top, sure = index, sure or bool(_SUMMARY.fullmatch(cells[0]))
        elif shape.counted(cells):
            break
    return top if sure else len(lines)


def _closes(cells: Sequence[str], shape: Shape) -> bool:
    if not cells or not shape.is_sound(cells):
        return False
    return not is_word(cells[0]) or len(cells) > 2 or len(shape.numeric) < 2


def _continues(line: str, shape: Shape) -> bool:
    if not (cells := shape.cells(line)):
        return False
    if shape.separator == BLANKS and _COUNTING_NOTE.fullmatch(line.strip()) and shape.worded(cells) > 1:
        return False
    unmeasured = len(split(line, shape.separator)) >= shape.width and _may_be_data(cells, shape)
    return unmeasured or shape.is_damaged(cells)
