"""The folder of results, written as the answers arrive."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import click
import numpy as np

from knolls.output import rounded, strict, text_table, write_text
from knolls.pals.document import Document, failed, row
from knolls.pals.listing import CORRELATIONS, heading, rivals
from knolls.pals.plots import Series, plot_fit
from knolls.pals.task import Answer
from knolls.series import Stems, csv_stream, json_stream, text_stream
from knolls_models.errors import InputError
from knolls_models.pals.starts import Minimum, compare, rivalry
from knolls_solver.problem import Vector

DOCUMENT, REPORT, ROWS, SERIES = FILES = ("result.json", "report.txt", "fits.csv", "series.png")
_SHOWN = 20
"""The spectra, and the failures, that the terminal lists."""


class Results:
    def __init__(self, out: Path, plots: int, tables: int, stack: ExitStack) -> None:
        self._out, self._plots, self._tables = out, plots, tables
        self._entries = stack.enter_context(json_stream(out / DOCUMENT, "fits"))
        self._rows = stack.enter_context(csv_stream(out / ROWS))
        self._report = stack.enter_context(text_stream(out / REPORT))
        self._stems, self._series = Stems(), Series()
        self._first_listing = ""
        self._shown: list[Document] = []
        self._reasons: list[str] = []
        self.count = self.unconverged = self.refused = 0

    @classmethod
    @contextmanager
    def open(cls, out: Path, plots: int, tables: int) -> Iterator["Results"]:
        """If no spectrum could be read, InputError says why, and earlier results are left as they are."""
        with ExitStack() as stack:
            results = cls(out, plots, tables, stack)
            yield results
            if results.refused == results.count:
                raise InputError("\n".join(results._reasons) or "there are no spectra to fit. Name some.")
        for reason in results._reasons:
            click.echo(f"not fitted: {reason}", err=True)
        if results.count > 1:
            results._series.plot(out / SERIES)

    def add_failure(self, label: str, file: str, reason: str, bad_input: bool) -> None:
        self.refused += bad_input
        if len(self._reasons) < _SHOWN:
            self._reasons.append(reason if bad_input else f"{label}: {reason}")
        entry = failed(label, file, reason)
        self._write(entry, row(entry), f"{heading(label, file)}\nNOT FITTED: {reason}\n")

    def add(self, answers: Sequence[Answer]) -> None:
        """The answers from all starts of one spectrum."""
        best, minima = compare([Minimum(*answer.minimum) for answer in answers])
        entry, cells, text, _, curves = answers[best]
        if len(answers) > 1:
            notes = rivalry(minima)
            entry = {
                **entry,
                "notes": [*entry["notes"], *notes],
                "minima": strict([m._asdict() for m in minima]),
            }
            main, mark, rest = text.partition(CORRELATIONS)
            cells, text = (
                row(entry),
                main + rivals(minima) + "".join(f"Note: {note}\n" for note in notes) + mark + rest,
            )
        if entry["converged"]:
            self._series.add(self.count + 1, entry)
        if curves:
            stem = self._stems(entry["label"])
            if self.count < self._tables:
                write_text(self._out / "counts" / f"{stem}.csv", _table(curves))
            if self.count < self._plots:
                plot_fit(self._out / "plots" / f"{stem}.png", entry, curves)
        self._write(entry, cells, text)

    def summary(self) -> str:
        """For the terminal: the report of a single spectrum, or a line for each of the first few."""
        where = f"The results are in {self._out}"
        if self.count == 1:
            return f"{self._first_listing.partition(CORRELATIONS)[0]}\n{where}."
        header = ("spectrum", "chi2/dof", "lifetimes (ns)", "intensities (%)", "")
        lines = [text_table(header, map(_summary_row, self._shown), left=5)]
        if self.count > _SHOWN:
            lines.append(f"and {self.count - _SHOWN} more.")
        lines.append(f"\n{self.count - self.unconverged} of {self.count} fits converged. {where}.")
        for name, made in (("plots", self._plots), ("tables", self._tables)):
            if 0 < made < self.count:
                lines.append(f"Only the first {made} of the spectra have {name}. --{name} N gives more.")
        return "\n".join(lines)

    def _write(self, entry: Document, cells: Mapping[str, object], text: str) -> None:
        self.count += 1
        self.unconverged += not entry["converged"]
        self._entries(entry)
        self._rows(cells)
        self._report.write(text + "\n")
        self._first_listing = self._first_listing or text
        if self.count <= _SHOWN:
            self._shown.append(entry)


def _table(curves: Mapping[str, Vector]) -> str:
    """All numbers are formatted in one call, which is ten times as fast as a CSV writer."""
    line = ",".join("%.15g" if name in ("channel", "measured") else "%.8g" for name in curves) + "\n"
    numbers = np.column_stack(list(curves.values()))
    return ",".join(curves) + "\n" + line * len(numbers) % tuple(numbers.ravel().tolist())


def _summary_row(entry: Document) -> list[str]:
    def shown(found: Sequence[Document]) -> str:
        return "  ".join(
            rounded(q["value"], q["error"]) if q["error"] else f"{q['value'] or 0:.4g}" for q in found
        )

    if "error" in entry:
        return [entry["label"][:40], "", "", "", "not fitted"]
    remark = "see its notes" * bool(entry["notes"]) if entry["converged"] else "not converged"
    return [
        entry["label"][:40],
        f"{entry['reduced_chi2']:.3f}",
        shown(entry["lifetimes"]),
        shown(entry["intensities"]),
        remark,
    ]
