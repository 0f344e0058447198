"""What a table's typical row looks like, by which data are told from the text around them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from knolls_models.tables.cells import BLANKS, comment_text, sample, split, trimmed
from knolls_models.tables.numbers import is_number, is_word

_REMARK = re.compile(r"(?<=[\d.])\s+(?:[#!]|//)(?:\s|[^\W\d]{2}).*|(?<=\S)\s+#\s[^,;\t|\"]*$")
_FIGURES = re.compile(r"[-+.*\d][-+.*\deEdD]*")
_FUSED = re.compile(r"\d\.\d+(?:[eEdD][-+]\d+)?(?:[-+]\d*\.\d|\*{3})")
"""Fortran fields with no blank between them, as in 1.50-2.25 and 1.50*****."""


@dataclass(frozen=True)
class Shape:
    separator: str
    width: int
    """The cells of a typical row, up to its last filled one."""
    span: int
    """The same, with the cells at its end that are empty or that only some rows have."""
    numeric: tuple[int, ...]
    """The columns that hold a number in most rows."""

    @classmethod
    def of(cls, lines: Sequence[str], separator: str) -> "Shape":
        rows = [_cells(line, separator) for line in sample(lines, separator)]
        data = [row for row in rows if any(map(is_number, row))] or rows
        weights: Counter[int] = Counter()
        for row in reversed(data):
            weights[len(row)] += 1 + 4 * sum(map(is_number, row)) // len(row)
        span = weights.most_common(1)[0][0] if weights else 0
        typical = [row for row in data if len(row) == span]
        if any(all(map(is_number, trimmed(row))) for row in typical[1:]):
            # Among rows of numbers alone, those that begin with a word are details of the export.
            plain = [row for row in typical if not is_word(row[0])]
            typical = plain if len(plain) > 2 and typical[-len(plain) :] == plain else typical
        counts = [sum(is_number(row[k]) for row in typical) for k in range(span)]
        words = [sum(is_word(row[k]) for row in typical) for k in range(span)]
        numeric = [k for k in range(span) if 2 * counts[k] >= len(typical) and counts[k] >= words[k]]
        width = max((len(trimmed(row)) for row in typical), default=0)
        if separator == BLANKS and numeric:
            sound = (row for row in data if len(row) > span and all(is_number(row[k]) for k in numeric))
            span = max(map(len, sound), default=span)
        return cls(separator, width, span, tuple(numeric))

    def cells(self, line: str) -> list[str]:
        """A line's cells, up to its last filled one; none for a comment."""
        if comment_text(line, self.separator) is not None:
            return []
        return trimmed(_cells(line, self.separator))

    def counted(self, cells: Sequence[str]) -> int:
        """How many of the numeric columns hold a number."""
        return sum(is_number(cells[k]) for k in self.numeric if k < len(cells))

    def worded(self, cells: Sequence[str]) -> int:
        """How many of the numeric columns hold a word."""
        return sum(is_word(cells[k]) for k in self.numeric if k < len(cells))

    def is_sound(self, cells: Sequence[str]) -> bool:
        """Whether this is beyond doubt a row of data."""
        if not self.numeric:
            return len(cells) == self.width
        if self.separator == BLANKS:
            fits = len(cells) > self.numeric[-1] and not any(map(is_number, cells[self.width :][:1]))
        else:
            fits = len(cells) >= min(2, self.width)
        return fits and self.counted(cells) > 0 and not self.worded(cells)

    def is_damaged(self, cells: Sequence[str]) -> bool:
        """Whether this is more like a row of data with a mistake in it than like text."""
        counted, worded = self.counted(cells), self.worded(cells)
        if worded and self.separator == BLANKS and len(cells) != self.width:
            figures = all(map(_FIGURES.fullmatch, cells))
            run_together = figures and (counted > 0 or any(map(_FUSED.search, cells)))
            return run_together or counted > worded or sum(map(is_number, cells)) >= len(self.numeric) > 1
        return counted >= max(worded, 1) or (len(cells) == self.width and counted > 0 and is_number(cells[0]))

    def is_header(self, cells: Sequence[str]) -> bool:
        """Whether every numeric column holds a word."""
        fits = self.separator != BLANKS or len(cells) == self.width
        return fits and len(self.numeric) == self.worded(cells) > 0


def _cells(line: str, separator: str) -> list[str]:
    """The cells of a line that may end in a remark behind a comment mark."""
    if ("#" in line or "!" in line or "//" in line) and '"' not in line:
        remark = _REMARK.search(line)
        if remark and (separator == BLANKS or is_number(line[: remark.start()].split(separator)[-1].strip())):
            line = line[: remark.start()]
    return split(line, separator)
