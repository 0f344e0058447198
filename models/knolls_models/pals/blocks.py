"""The blocks of a control file, and the kinds of record in them."""

import re
from collections.abc import Iterator
from pathlib import Path

from knolls_models.errors import InputError
from knolls_models.fortran import Records
from knolls_models.pals.settings import Range, Value
from knolls_models.pals.spectrum import MAX_CHANNELS

_HEADER = re.compile(
    r"^[^\S\n]*(POSITRON|RESOLUTION)FIT\s+DATA\s+BLOCK[^\S\n]*(\d*)(.*)\n?", re.IGNORECASE | re.MULTILINE
)
BLOCKS = ("OUTPUT", "SPECTRUM", "CHANNEL", "RESOLUTION", "LIFETIMES", "BACKGROUND", "AREA", "SOURCE")
_FLAGS = re.compile(r"[\s,]*(?:[GF][\s,]*)+", re.IGNORECASE)


def is_control(text: str) -> bool:
    return bool(_HEADER.search(text, 0, 4096))


class Block(Records):
    """The records below one block header."""

    def __init__(self, header: re.Match[str], body: str, path: Path, line: int) -> None:
        body = body.replace("\N{NO-BREAK SPACE}", " ").rstrip()
        super().__init__(body.split("\n") if body else [], path)
        self.header_line = line
        self.positron, self.numbered = header[1].upper() == "POSITRON", bool(header[2])
        self.name = next((word for word in re.findall(r"[A-Z]+", header[3].upper()) if word in BLOCKS), "")

    def error(self, text: str) -> InputError:
        return InputError.at(
            self.source, self.header_line + self.line, text.replace("the file ends", "the block ends")
        )

    def ahead(self) -> str:
        """The next line that is not blank, without reading it."""
        while not self.at_end and not self.lines[self.line].strip():
            self.line += 1
        return "" if self.at_end else self.lines[self.line]

    def at_flags(self) -> bool:
        return bool(_FLAGS.fullmatch(self.ahead()))

    def finish(self) -> None:
        if extra := self.ahead().strip():
            self.line += 1
            if extra[0] in "+-.0123456789" or _FLAGS.fullmatch(extra):
                raise self.error(
                    f'"{extra[:40]}" is more than this block needs. Check the counts and keys above.'
                )

    def whole(self, what: str, least: int, most: int) -> int:
        (number,) = self.integers(1, what)
        if not least <= number <= most:
            raise self.error(f"{what} is {number}. It must be from {least} to {most}.")
        return number

    def numbers(
        self, count: int, what: str, *, positive: bool = False, signed: bool = False
    ) -> tuple[float, ...]:
        words = self.ahead().split()
        if len(words) == count and all(re.fullmatch(r"[-+]?\d+,\d+", word) for word in words):
            self.line += 1
            found = [float(word.replace(",", ".")) for word in words]
        else:
            found = self.reals(count, what)
        if not signed and (min(found) < 0 or (positive and min(found) == 0)):
            raise self.error(
                f"{min(found):g} cannot be {what}. Make it {'above 0' if positive else '0 or more'}."
            )
        return tuple(found)

    def flagged(
        self, count: int, what: str, *, positive: bool = False, signed: bool = False
    ) -> tuple[Value, ...]:
        """A record of G (guessed) and F (fixed), and one of values."""
        line = self.ahead()
        self.text(f"the flags for {what}")
        flags = re.sub(r"[\s,]", "", line).upper()[:count]
        if len(flags) < count or not _FLAGS.fullmatch(flags):
            raise self.error(
                f'"{line.strip()[:40]}" must be {count} of G (guessed) or F (fixed), for {what}.'
            )
        found = self.numbers(count, what, positive=positive, signed=signed)
        return tuple(Value(value, flag == "F") for value, flag in zip(found, flags, strict=True))

    def span(self, what: str) -> Range:
        first = self.whole(f"the first channel of {what}", 0, MAX_CHANNELS)
        return first, self.whole(f"the last channel of {what}", first, MAX_CHANNELS)


def read_blocks(text: str, path: Path) -> Iterator[Block]:
    headers, line, position = list(_HEADER.finditer(text)), 1, 0
    for header, end in zip(headers, [*(h.start() for h in headers[1:]), len(text)], strict=True):
        line, position = line + text.count("\n", position, header.start()), header.start()
        yield Block(header, text[header.end() : end], path, line)
