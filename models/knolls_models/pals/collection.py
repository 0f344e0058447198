"""Files of spectra under titles, as PALSfit keeps them. They are cut up a block at a time, and read later."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from knolls_models.pals.counts import Lines, fields, is_number
from knolls_models.text import decode, read_text

_BLOCK = 2**20
_WORDY = bytes(code > ord("9") or chr(code) in "!#$%&'()/" for code in range(256))
"""1 for each character that no row of plain counts has. A table is ten times as fast as a pattern."""


class Piece(NamedTuple):
    title: str
    line: int
    """The title's."""
    text: str
    """What follows the title."""

    @property
    def rows(self) -> int:
        return body.count("\n") + 1 if (body := self.text.strip()) else 0


def text_blocks(path: Path) -> Iterator[str]:
    """A file's text in runs of whole lines, so that a large one is never in memory at once."""
    if path.is_file() and path.stat().st_size > _BLOCK:
        with path.open("rb") as stream:
            data = stream.read(_BLOCK)
            if b"\0" not in data and b"\n" in data:
                while data:
                    yield decode(data + stream.readline(_BLOCK), path)
                    data = stream.read(_BLOCK)
                return
    yield read_text(path)


def is_title(line: str) -> bool:
    """Whether a line is words, and not a row of counts, not even a damaged one."""
    words = fields(line)
    numbers = sum(is_number(word.rstrip(":")) for word in words)
    return numbers < len(words) and (numbers < 4 or 2 * numbers <= len(words) + 1)


def cut(blocks: Iterable[str], size: Lines | None = None) -> Iterator[Piece]:
    """The spectra of a file, each with the first line of its heading for a title.

    Where a format gives the `size` of a spectrum, titles may be plain numbers, and a damaged line within a
    spectrum is not taken for a title.
    """
    pieces = _at_titles(blocks)
    held = next(pieces, None)
    if held is None:
        return
    if size and not held.title and (counted := list(_by_size(held, size))):
        *whole, held = counted
        yield from whole
    heading, lines = 0, 1
    for piece in pieces:
        if size:
            rows = held.rows + 1 + piece.rows
            joins = rows <= size.total or (held.rows < size.skipped and piece.rows != size.total)
        else:
            # All headings have as many lines of words as the first, so more than that mean an empty spectrum.
            joins = held.rows < lines + 4 and (not heading or lines < heading)
        if joins:
            held, lines = held._replace(text=f"{held.text}{piece.title}\n{piece.text}"), lines + 1
        else:
            yield held
            held, heading, lines = piece, heading or lines, 1
    yield held


def _at_titles(blocks: Iterable[str]) -> Iterator[Piece]:
    """Cut before every line of words. Rows before the first have the empty title."""
    title, line = "", 0
    parts: list[str] = []
    for block in blocks:
        start = position = 0
        wordy = block.encode("ascii", "replace").translate(_WORDY)
        while (found := wordy.find(1, position)) >= 0:
            begin = block.rfind("\n", 0, found) + 1
            position = block.find("\n", found) + 1 or len(block)
            if is_title(block[begin:position][:1000]):
                text = "".join([*parts, block[start:begin]])
                if title or text.strip():
                    yield Piece(title, line, text)
                title, line = block[begin:position].strip(), line + text.count("\n") + 1
                parts, start = [], position
        parts.append(block[start:])
    if (text := "".join(parts)).strip() or title:
        yield Piece(title, line, text)


def _by_size(piece: Piece, size: Lines) -> Iterator[Piece]:
    """Cut rows of numbers, if the first is a lone number and all make whole spectra."""
    rows = [(k, row) for k, row in enumerate(piece.text.split("\n"), piece.line + 1) if row.strip()]
    if len(rows) % (size.total + 1) == 0 and len(fields(rows[0][1])) < 3:
        for k in range(0, len(rows), size.total + 1):
            body = "".join(f"{row}\n" for _, row in rows[k + 1 : k + 1 + size.total])
            yield Piece(rows[k][1].strip(), rows[k][0], body)
