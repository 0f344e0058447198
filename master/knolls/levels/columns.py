"""Writing columns of text as LOPT does: with tabs, or aligned on their decimal points."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

from knolls_workers.atomic import replacing

Columns = dict[str, list[str]]

_TEXT = {"Designation", "N_lines", "Comments", "Iobs", "S", "L1", "L2", "F", "Unit"}
# A label such as -1/2 or +3 is left as it is: other programs read these files too.
_FORMULA = re.compile(r"""\s*"?([=@]|[-+].*[(|!A-Za-z])""")


def as_text(label: str) -> str:
    """A user's text, which then neither breaks the columns nor runs in a spreadsheet."""
    label = label if label.isprintable() else re.sub(r"[\t\n\r\v\f]", " ", label)
    return f"'{label}" if _FORMULA.match(label) else label


def write_columns(path: Path, parts: Callable[[], Iterable[Columns]], tabs: bool) -> None:
    """`parts` gives the rows a share at a time, so that a long table is never in memory whole."""
    widths = {} if tabs else _widths(parts())
    separator = "\t" if tabs else " "
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as stream:
        for number, part in enumerate(parts()):
            if number == 0:
                header = (name.ljust(sum(widths.get(name, ()))) for name in part)
                stream.write(separator.join(header).rstrip() + "\n")
            columns = (
                cells if tabs else _aligned(name, cells, *widths[name]) for name, cells in part.items()
            )
            rows = map(separator.join, zip(*columns, strict=True))
            stream.writelines(f"{row if tabs else row.rstrip()}\n" for row in rows)


def _whole(name: str, cell: str) -> int:
    """The characters before a number's decimal point."""
    return 0 if name in _TEXT else len(re.split(r"[.\[]", cell, maxsplit=1)[0])


def _widths(parts: Iterable[Columns]) -> dict[str, tuple[int, int]]:
    """For each column, the room before the decimal point and the room from it on."""
    widths: dict[str, tuple[int, int]] = {}
    for part in parts:
        for name, cells in part.items():
            before, after = widths.get(name, (0, 0))
            for cell in cells:
                whole = _whole(name, cell)
                before, after = max(before, whole), max(after, len(cell) - whole)
            widths[name] = before, after
    return {name: (before, max(after, len(name) - before)) for name, (before, after) in widths.items()}


def _aligned(name: str, cells: list[str], before: int, after: int) -> list[str]:
    return [(" " * (before - _whole(name, cell)) + cell).ljust(before + after) for cell in cells]
