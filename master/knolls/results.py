"""The folder of results of a command that fits a batch of spectra."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, ClassVar, Self

import click
import numpy as np

from knolls.output import text_table
from knolls.series import Stems, csv_stream, json_stream, text_stream
from knolls_models.errors import InputError
from knolls_solver.problem import Vector

DOCUMENT, REPORT = "result.json", "report.txt"
VERSION = 1
"""Of the document."""
SHOWN = 20
"""The spectra, and the failures, that the terminal lists."""


class BatchResults(ABC):
    """Written as the fits arrive. The first `plots` spectra get a plot, the first `tables` their curves."""

    ROWS: ClassVar[str]
    """The name of the CSV file."""
    HEADER: ClassVar[Sequence[str]]
    """Of the terminal's table."""

    def __init__(self, out: Path, plots: int, tables: int, stack: ExitStack) -> None:
        self.out, self.plots, self.tables = out, plots, tables
        self.stems = Stems()
        self.count = self.unconverged = 0
        self._entries = stack.enter_context(json_stream(out / DOCUMENT, "fits", VERSION))
        self._rows = stack.enter_context(csv_stream(out / self.ROWS))
        self._report = stack.enter_context(text_stream(out / REPORT))
        self._first_listing = ""
        self._shown: list[Sequence[str]] = []
        self._reasons: list[str] = []
        self._refused = 0

    @classmethod
    @contextmanager
    def open(cls, out: Path, plots: int, tables: int) -> Iterator[Self]:
        """If no spectrum could be read, InputError says why, and earlier results are left as they are."""
        with ExitStack() as stack:
            results = cls(out, plots, tables, stack)
            yield results
            if results._refused == results.count:
                raise InputError("\n".join(results._reasons) or "there are no spectra to fit. Name some.")
        for reason in results._reasons:
            click.echo(f"not fitted: {reason}", err=True)
        results.close()

    @abstractmethod
    def close(self) -> None:
        """Write what needs the whole batch."""

    @abstractmethod
    def brief(self, listing: str) -> str:
        """The part of a single spectrum's report that the terminal shows."""

    @abstractmethod
    def summary_row(self, entry: Mapping[str, Any]) -> Sequence[str]:
        """A spectrum's cells under HEADER."""

    def note_failure(self, label: str, reason: str, bad_input: bool) -> None:
        """To be followed by `write`."""
        self._refused += bad_input
        if len(self._reasons) < SHOWN:
            self._reasons.append(reason if bad_input else f"{label}: {reason}")

    def write(self, entry: Mapping[str, Any], rows: Iterable[Mapping[str, object]], listing: str) -> None:
        self.count += 1
        self.unconverged += not entry["converged"]
        self._entries(entry)
        for row in rows:
            self._rows(row)
        self._report.write(listing + "\n")
        self._first_listing = self._first_listing or listing
        if self.count <= SHOWN:
            self._shown.append(self.summary_row(entry))

    def summary(self) -> str:
        """For the terminal: the report of a single spectrum, or a line for each of the first few."""
        where = f"The results are in {self.out}"
        if self.count == 1:
            return f"{self.brief(self._first_listing)}\n{where}."
        lines = [text_table(self.HEADER, self._shown, left=len(self.HEADER))]
        if self.count > SHOWN:
            lines.append(f"and {self.count - SHOWN} more.")
        lines.append(f"\n{self.count - self.unconverged} of {self.count} fits converged. {where}.")
        for name, made in (("plots", self.plots), ("tables", self.tables)):
            if 0 < made < self.count:
                first = f"{made} spectra have" if made > 1 else "spectrum has"
                lines.append(f"Only the first {first} {name}. --{name} N gives more.")
        return "\n".join(lines)


def number_table(columns: Mapping[str, Vector], exact: Collection[str] = ()) -> str:
    """CSV with 8 digits, or 15 in the `exact` columns. One format call is ten times as fast as a writer."""
    line = ",".join("%.15g" if name in exact else "%.8g" for name in columns) + "\n"
    numbers = np.column_stack(list(columns.values()))
    body = line * len(numbers) % tuple(numbers.ravel().tolist())
    return ",".join(columns) + "\n" + body.replace("nan", "")
