"""From lines to cells: comments, quotes, and finding the separator."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

from knolls_models.tables.numbers import is_number

BLANKS = " "
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", BLANKS: "blanks"}

_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 100_000
_COMMENT = re.compile(r"""\s*"?(?:#(?!N/A|[A-Z/0]+[!?])[#%!]*|[%!]+|//+|```)""")
_RULE = re.compile(r"[\s|+:]*[-=_*~]{3}[-=_*~\s|+:]*")
_TOKEN = re.compile(r""""((?:[^"]|"")*)"(?!\S)|'([^']*)'(?!\S)|(\S+)""")
_WRAPPED = re.compile(r"""="(.*)"|'([^']*)'""")
_QUOTED_ROW = re.compile(r'"((?:[^"]|"")*+)"')
_DIGIT = re.compile(r"\d")


def comment_text(line: str, separator: str) -> str | None:
    """What stands behind a line's comment mark; None if it is no comment."""
    if mark := _COMMENT.match(line):
        return line[mark.end() :]
    if separator != ";" and line.lstrip().startswith(";"):
        return line.lstrip().lstrip(";")
    return "" if _RULE.fullmatch(line) else None


def split(line: str, separator: str) -> list[str]:
    """A line's cells, without their quotes and the blanks around them."""
    if '"' not in line and "'" not in line:
        if separator == BLANKS:
            return line.split()
        return [cell.strip() for cell in line.split(separator)]
    if separator == BLANKS:
        return [(a.replace('""', '"') or b or c).strip() for a, b, c in _TOKEN.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    if '="' in line or "'" in line:
        return [_unwrapped(cell.strip()) for cell in cells]
    return [cell.strip() for cell in cells]


def split_evenly(lines: Sequence[str], separator: str) -> list[list[str]] | None:
    """By columns, what `split` gives for lines that all have as many cells; None where it takes more care."""
    text = "\n".join(lines)
    if "'" in text or '="' in text or ('"' in text and separator == BLANKS):
        return None
    # A list for each row would cost more than all the rest, so a cell that no text holds ends each row.
    text = text.replace("\n", f"{separator}\0{separator}") + f"{separator}\0"
    try:
        if '"' in text:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        else:
            cells = text.split(None if separator == BLANKS else separator)
    except csv.Error:
        return None
    period, rest = divmod(len(cells), len(lines))
    if rest or cells[period - 1 :: period] != ["\0"] * len(lines):
        return None
    return [list(map(str.strip, cells[k::period])) for k in range(period - 1)]


def trimmed(cells: list[str]) -> list[str]:
    """The cells up to the last one that holds something."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def join_quoted(text: str, separator: str) -> str:
    """Put a quoted cell's line breaks after its row, so that rows are lines and keep their numbers."""
    if separator == BLANKS or '"' not in text:
        return text
    mark = re.escape(separator)
    cell = rf'(?: *"(?:[^"]|""){{0,10000}}+" *|[^{mark}\n"][^{mark}\n]*+|)'
    row = re.compile(rf"{cell}(?:{mark}{cell})*+$", re.MULTILINE)
    pieces, done = [], 0
    for unclosed in re.finditer(r'^[^"\n]*+(?:"[^"\n]*+"[^"\n]*+)*+"', text, re.MULTILINE):
        if unclosed.start() >= done and (whole := row.match(text, unclosed.start())):
            pieces += [text[done : whole.start()], whole[0].replace("\n", " "), "\n" * whole[0].count("\n")]
            done = whole.end()
    return "".join([*pieces, text[done:]])


def unquote_rows(lines: list[str]) -> list[str]:
    """Undo what a spreadsheet does to a CSV file that it opened as one column: quotes around each row."""
    rows = sample(lines, ";")
    found = [_QUOTED_ROW.fullmatch(row) for row in rows]
    if not rows or not all(row and any(mark in row[1] for mark in ",;\t") for row in found):
        return lines
    if is_number(rows[0].strip('"')):
        return lines
    return [row[1].replace('""', '"') if (row := _QUOTED_ROW.fullmatch(line)) else line for line in lines]


def sample(lines: Sequence[str], separator: str) -> list[str]:
    """Lines from all through the file, in order, that are neither empty nor comments."""
    content = [line for line in _spread(lines, 20 * _SAMPLE_LINES) if _has_content(line, separator)]
    content = content or [line for line in lines if _has_content(line, separator)]
    longest = max(map(len, content), default=1)
    return _spread(content, min(_SAMPLE_LINES, max(8, _SAMPLE_CHARACTERS // longest)))


def find_separator(lines: Sequence[str]) -> str:
    """The separator that leaves the most digits in cells that are numbers.

    Blanks also cut labels and thousands into numbers, so they must do better than any other separator,
    which a header or a leftover mark between the cells overrules.
    """
    rows = sample(lines, ";")
    digits = {mark: sum(_digits(line, mark) for line in rows) for mark in SEPARATORS}
    marks = [mark for mark in SEPARATORS if mark != BLANKS]
    mark = max(marks, key=digits.__getitem__)
    if not digits[mark]:
        in_most = [m for m in marks if 2 * sum(m in line for line in rows) > len(rows)]
        return in_most[0] if in_most and not digits[BLANKS] else BLANKS
    data = [line for line in rows if _digits(line, mark)]
    top = lines.index(data[0])
    above = [line for line in lines[max(top - _SAMPLE_LINES, 0) : top] if mark in line.strip(f"{mark} #")][
        -1:
    ]
    if mark == "\t" and _aligned_with_tabs([line.lstrip("#") for line in above] + data):
        return BLANKS
    mostly_numbers = sum(2 * sum(map(is_number, line.split())) > len(line.split()) for line in rows)
    if 2 * len(data) < mostly_numbers and not (above and rows[-1] in data):
        return BLANKS
    width = Counter(len(trimmed(split(line, mark))) for line in data).most_common(1)[0][0]
    named = len(trimmed(split(above[0], mark))) >= width if above else False
    if named and (mark != "," or _has_content(above[0], mark) or ", " not in above[0] or ", " in data[0]):
        return mark
    if mark == "," and _one_column(rows[rows.index(data[0]) :]):
        return BLANKS
    leftover = sum(any(mark in cell and not is_number(cell) for cell in split(row, BLANKS)) for row in data)
    better = sum(_digits(line, BLANKS) for line in data) > digits[mark]
    return BLANKS if better and 2 * leftover < len(data) else mark


def _unwrapped(cell: str) -> str:
    """A cell without single quotes, or the ="..." that keeps a spreadsheet from retyping it."""
    wrapped = _WRAPPED.fullmatch(cell)
    return (wrapped[1] or wrapped[2] or "") if wrapped else cell


def _has_content(line: str, separator: str) -> bool:
    return bool(line.strip(' \t,;|"')) and comment_text(line, separator) is None


def _spread(lines: Sequence[str], count: int) -> list[str]:
    head = count // 4
    return [*lines[:head], *lines[head :: max(1, len(lines) // (count - head))]]


def _digits(line: str, separator: str) -> int:
    if separator != BLANKS and separator not in line:
        return 0
    cells = trimmed(split(line, separator))
    if separator == "\t" and sum(map(bool, cells)) < 2:
        return 0
    return (
        len(_DIGIT.findall("".join(filter(is_number, cells)))) if len(cells) > 1 or separator != BLANKS else 0
    )


def _aligned_with_tabs(rows: Sequence[str]) -> bool:
    """Whether tabs only pad the columns, so that two in a row do not mean an empty cell."""
    by_tabs = {len(trimmed(split(line, "\t"))) for line in rows}
    return len(by_tabs) > 1 and len({len(split(line, BLANKS)) for line in rows}) == 1


def _one_column(rows: Sequence[str]) -> bool:
    """Whether rows such as 1,5 are single numbers: some have no comma, or a fraction begins with 0."""
    if not all(is_number(line.strip()) for line in rows):
        return False
    return any(re.search(r"^[^,]*$|,0\d", line) for line in rows[:-1])
