"""Follow an instruction file through a program's output."""

import math
import re
from collections.abc import Sequence

from knolls_models.errors import EvaluationError
from knolls_models.fortran import NUMBER, real
from knolls_models.program.instructions import Instructions, Item, Kind
from knolls_models.program.words import numbers_in

_WORD = re.compile(r"[^\s,]+")
_BLANKS = re.compile(r"[\s,]+")
_NEXT_NUMBER = re.compile(r"[^\s,|;][^\s,]*")


class _Miss(Exception):
    """The output is not as an instruction expects."""


def extract(instructions: Instructions, text: str, output: str) -> dict[str, float]:
    """The observations by name; NaN for asterisks. `output` names the text in an EvaluationError."""
    cursor = _Cursor(text.removesuffix("\n").split("\n") if text else [])
    values = {}
    for statement in instructions.statements:
        done = 0
        try:
            done = cursor.search(statement)
            while done < len(statement):
                item = statement[done]
                value = cursor.follow(item, statement[done + 1] if done + 1 < len(statement) else None)
                if item.is_observation:
                    values[item.text] = value
                done += 1
        except _Miss as miss:
            item = statement[done]
            where = f"{output}, line {cursor.number}" if cursor.number else output
            shown = cursor.line.strip()
            raise EvaluationError(
                f"{where}: {miss} ({item.written} in {instructions.source}, line {item.line})."
                + (f"\nThat line is: {shown[:200]}" if shown else "")
            ) from None
    return values


class _Cursor:
    def __init__(self, lines: Sequence[str]) -> None:
        self._lines = lines
        self.number = 0
        self.line = ""
        self._column = 0
        """How many characters of the line lie behind."""
        self._tabbed = False
        self._lost = False
        """Whether asterisks stood for an unknown number of fields on this line."""

    def search(self, statement: Sequence[Item]) -> int:
        """Go down to the next line that holds all of the statement's leading markers, and count those."""
        count = next((k for k, item in enumerate(statement) if item.kind is not Kind.MARKER), len(statement))
        if not count:
            return 0
        markers = [item.text for item in statement[:count]]
        for index in range(self.number, len(self._lines)):
            column = 0
            for marker in markers:
                if (column := self._lines[index].find(marker, column)) < 0:
                    break
                column += len(marker)
            else:
                self._go_to(index + 1, column)
                return count
        self.line = ""
        wanted = " and then ".join(f'"{marker}"' for marker in markers)
        raise _Miss(f"no {'later ' * bool(self.number)}line holds {wanted}")

    def follow(self, item: Item, following: Item | None) -> float:
        """Carry out an item, and give the number that it reads, if any."""
        value = math.nan
        match item.kind:
            case Kind.ADVANCE:
                if self.number + item.first > len(self._lines):
                    raise _Miss(f"the file ends at line {len(self._lines)}" if self._lines else "it is empty")
                self._go_to(self.number + item.first, 0)
            case Kind.MARKER:
                if (start := self.line.find(item.text, self._column)) < 0:
                    raise _Miss(f'there is no "{item.text}" after column {self._column}')
                self._column, self._lost = start + len(item.text), False
            case Kind.TAB:
                if item.first < self._column:
                    raise _Miss(f"the cursor is at column {self._column}, and cannot go back")
                self._column, self._lost = item.first, False
            case Kind.BLANKS:
                self._skip_blanks()
            case Kind.FIXED:
                value = self._fixed(item.first - 1, item.last)
            case Kind.SEMI_FIXED:
                value = self._semi_fixed(item.first - 1, item.last)
            case Kind.FREE:
                marker = following.text if following and following.kind is Kind.MARKER else ""
                value = self._free(marker, item.is_observation)
        self._tabbed = item.kind is Kind.TAB
        return value

    def _go_to(self, number: int, column: int) -> None:
        self.number, self.line, self._column, self._lost = number, self._lines[number - 1], column, False

    def _skip_blanks(self) -> None:
        blanks = _BLANKS.search(self.line, self._column)
        # A field that overflows fills its blanks too, and there is no telling how many were due.
        self._lost |= bool(
            re.search(r"\d\*\*", self.line[max(self._column - 1, 0) : blanks and blanks.start()])
        )
        if not blanks and not self._lost:
            raise _Miss(f"there is no blank after column {self._column}")
        self._column = blanks.end() if blanks else len(self.line)

    def _fixed(self, start: int, end: int) -> float:
        if not self.line[:end].isascii():
            start, end = self._bytes_or_characters(start, end)
        self._column, self._lost = end, False
        try:
            return real(self.line[start:end])
        except ValueError:
            raise _Miss(f'"{self.line[start:end]}" in columns {start + 1} to {end} is not a number') from None

    def _bytes_or_characters(self, start: int, end: int) -> tuple[int, int]:
        """PEST counts columns in bytes, and an editor in characters. The right count cuts no number."""
        left, right = (len(self.line.encode()[:edge].decode(errors="ignore")) for edge in (start, end))
        spans = [number.span() for number in NUMBER.finditer(self.line)]
        readings = {}
        for edges in ((left, right), (start, end)):
            held = [span for span in spans if span[0] < edges[1] and edges[0] < span[1]]
            if len(held) == 1 and edges[0] <= held[0][0] and held[0][1] <= edges[1]:
                readings[held[0]] = edges
        if len(readings) != 1:
            cause = "columns are in doubt behind a letter of several bytes; read by a marker and !name!"
            raise _Miss(cause)
        return next(iter(readings))

    def _semi_fixed(self, start: int, end: int) -> float:
        limit = self._column if self._column < end and not self._tabbed else 0
        word = _NEXT_NUMBER.search(self.line, max(start, limit))
        if not word or word.start() >= end:
            raise _Miss(f"columns {start + 1} to {end} are blank")
        left = word.start()
        while left > limit and _WORD.match(self.line[left - 1]):
            left -= 1
        for number in numbers_in(self.line, left, word.end()):
            if number.end > word.start():
                self._column, self._lost = number.end, False
                return number.value
        raise _no_number(self.line[left : word.end()])

    def _free(self, marker: str, wanted: bool) -> float:
        start = self._column
        # PEST's tab steps onto its column, and would cut off a number that begins just there.
        if self._tabbed and not self.line[max(start - 2, 0) : start - 1].strip():
            number = NUMBER.match(self.line, start - 1)
            start -= bool(number and number.end() > start)
        inside = 0 < start < len(self.line) and self.line[start - 1].isdigit()
        word = (_NEXT_NUMBER if wanted or inside else _WORD).search(self.line, start)
        if not word:
            if self._lost:
                return math.nan
            raise _Miss("the line has no more numbers")
        start, end = word.span()
        if marker:
            number = NUMBER.match(self.line, start, end)
            cut = self.line.find(marker, number.end() if number else start + 1, end + len(marker) - 1)
            end = end if cut < 0 else cut
        first = next(numbers_in(self.line, start, end), None)
        if first is None:
            if wanted:
                raise _no_number(self.line[start:end])
            self._column = end
            return math.nan
        self._column = first.end
        if self._lost:
            return math.nan
        self._lost = self.line[start] == "*" and self._may_be_several(first.end - start)
        return first.value

    def _may_be_several(self, stars: int) -> bool:
        """Whether the asterisks just read could cover two fields as wide as the next."""
        following = NUMBER.search(self.line, self._column)
        return following is None or stars >= 2 * (following.end() - self._column)


def _no_number(word: str) -> _Miss:
    touching = re.fullmatch(r"[-+\d.EeDd]+", word) and word.count(".") > 1
    return _Miss(
        f'"{word[:40]}" is not a number' + ("; read fields that touch by [name]1:8" if touching else "")
    )
