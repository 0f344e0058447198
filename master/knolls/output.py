"""How every command writes: atomic files, strict JSON, CSV that is safe in a spreadsheet, rounded values."""

import csv
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from knolls_workers.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def write_json(path: Path, document: object) -> None:
    write_text(path, to_json(document) + "\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write rows as they come. None and NaN become empty cells."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


@contextmanager
def figure(path: Path, size: tuple[float, float] = (8, 6)) -> Iterator["Figure"]:
    """A figure that is saved when the block ends. Pass users' labels through `plain`."""
    from matplotlib.figure import Figure

    drawn = Figure(figsize=size, layout="constrained")
    yield drawn
    with replacing(path) as draft:
        drawn.savefig(draft, format=path.suffix[1:], dpi=110)


def plain(label: str) -> str:
    """A user's label, which Matplotlib will then not take for TeX."""
    return label.replace("$", r"\$")


def to_json(document: object) -> str:
    """Strict JSON at full precision: arrays become lists, and what is not finite becomes null."""
    return json.dumps(strict(document), indent=1, allow_nan=False)


def quantity(value: float, error: float | None) -> dict[str, float | None]:
    """The contract's Q. An error of 0 (fixed) or NaN (undetermined) is null."""
    known = error is not None and 0 < error < math.inf
    return {"value": value, "error": error if known else None}


def rounded(value: float, error: float | None) -> str:
    """A value with two digits of its error, as in 3.7581(23) or 1.25(31)e-09."""
    if error is None or not 0 < error < math.inf or not math.isfinite(value):
        return f"{value:.10g}"
    last = int(f"{error:.1e}".partition("e")[2]) - 1
    first = max(int(f"{value:e}".partition("e")[2]) if value else last, last + 1)
    if first - last > 16:
        return f"{value:.16g}"
    exponent = 0 if last <= 0 and -4 <= first <= 8 else first
    decimals = exponent - last
    digits = f"{error:.1e}"[:3]
    shown = f"{Decimal(value).scaleb(-exponent):.{decimals}f}({digits if decimals == 1 else digits[::2]})"
    return f"{shown}e{exponent:+03d}" if exponent else shown


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> str:
    """Aligned columns for a report: the first `left` flush left, the others flush right."""
    lines = [list(header), *map(list, rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if k < left else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )


def _cell(value: object) -> object:
    if type(value) is float:
        return value if value == value else ""
    if isinstance(value, str):
        return "'" + value if value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r") else value
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value))
    return value


def strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    return value
