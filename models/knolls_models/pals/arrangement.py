"""Which way the counts run in rows of numbers that do not say: along the rows, or down the columns."""

from itertools import pairwise

import numpy as np

from knolls_models.pals.collection import Piece
from knolls_models.pals.counts import fields, is_number

_WIDE = 4
"""Rows with this many numbers or more may be a block of counts, and narrower ones are a table's."""
_WHOLE = 128
"""Rows with this many numbers, which run along them, are each a spectrum."""


def whole_rows(piece: Piece) -> list[Piece]:
    """The rows of a piece under their numbers, if there are several and each is a spectrum."""
    rows = [(line, row) for line, row in enumerate(piece.text.split("\n"), piece.line) if row.strip()]
    if len(rows) < 2 or min(len(fields(row)) for _, row in rows[:2]) < _WHOLE:
        return []
    return [Piece(f"row {k}", line, row) for k, (line, row) in enumerate(rows, 1)]


def _rows(piece: Piece) -> list[list[str]]:
    """Some rows of numbers from near the start of a piece, behind any heading."""
    lines = [fields(line) for line in piece.text[:20_000].split("\n", 40)[:40]]
    return [row for row in lines if row and all(is_number(word.rstrip(":")) for word in row[:3])][-8:]


def row_width(piece: Piece) -> int:
    return max(map(len, _rows(piece)), default=0)


def is_collection(ahead: list[Piece], width: int) -> bool:
    """Whether the counts run along the rows, or else are several equal columns below one another."""
    if width < _WIDE:
        return len(ahead) > 1 and ahead[0].rows >= 50 and ahead[0].rows in (piece.rows for piece in ahead[1:])
    piece = max(ahead, key=row_width)
    try:
        firsts = [float(row[0].rstrip(":")) for row in _rows(piece)]
    except ValueError:
        return True
    steps = [after - before for before, after in pairwise(firsts)]
    if len(steps) > 2 and min(steps) > 0 and max(steps) < 1.4 * min(steps):
        # Numbered rows are a table's, unless each number is that of the row's first channel.
        return steps[0] == width - 1
    headed = len(fields(piece.title)) == width
    if headed and any(mark in piece.title for mark in ",;\t"):
        return False
    return len(ahead) > 1 or not (headed or not piece.title) or not _runs_down(piece)


def _runs_down(piece: Piece) -> bool:
    """Whether the decay fails to go on along the rows, or is much rougher there than down the columns."""
    try:
        rows = [fields(line) for line in piece.text.split("\n") if line.strip()]
        roots = np.sqrt(np.abs(np.array(rows, dtype=float)))
    except ValueError:
        return False
    levels = roots.mean(axis=1)
    peak, floor = int(levels.argmax()), np.quantile(levels, 0.25)
    length = int(np.argmax(levels[peak:] < floor + 0.2 * (levels[peak] - floor)))
    decay = roots[peak + 1 : peak + max(length, 9)]
    if len(decay) < 8:
        return False
    # In a block, about half of the fall comes between the halves of rows, and half from one row to the next.
    half = decay.shape[1] // 2
    left, right = decay[:, :half].mean(axis=1), decay[:, -half:].mean(axis=1)
    within, fall = (left - right)[:-1].sum(), left[0] - left[-1]
    noise = (len(decay) / (2 * half)) ** 0.5  # The root of a count has the variance 1/4.
    along, down = np.mean(np.diff(decay.ravel(), 2) ** 2), np.mean(np.diff(decay, 2, axis=0) ** 2)
    return bool(not 0.4 * fall - 4 * noise < within < fall + 4 * noise or along > 8 * down)
