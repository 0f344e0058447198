"""The folder of results, written as the answers arrive."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from knolls.output import strict, write_text
from knolls.pals.document import failed, row, short
from knolls.pals.listing import CORRELATIONS, heading, rivals
from knolls.pals.plots import Series, plot_fit
from knolls.pals.task import Answer
from knolls.results import DOCUMENT, REPORT, BatchResults
from knolls_models.pals.starts import Minimum, compare, rivalry

_ROWS, _SERIES, _PLOTS, _TABLES = "fits.csv", "series.png", "plots", "counts"
WRITTEN = (DOCUMENT, REPORT, _ROWS, _SERIES, _PLOTS, _TABLES)


class Results(BatchResults):
    ROWS = _ROWS
    HEADER = ("spectrum", "chi2/dof", "lifetimes (ns)", "intensities (%)", "")

    def __init__(self, out: Path, plots: int, tables: int, stack: ExitStack) -> None:
        super().__init__(out, plots, tables, stack)
        self._series = Series()

    def add_failure(self, label: str, file: str, reason: str, bad_input: bool) -> None:
        self.note_failure(label, reason, bad_input)
        entry = failed(label, file, reason)
        self.write(entry, [row(entry)], f"{heading(label, file)}\nNOT FITTED: {reason}\n")

    def add(self, answers: Sequence[Answer]) -> None:
        """The answers from all starts of one spectrum."""
        entry, cells, text, _, table, curves = _best(answers) if len(answers) > 1 else answers[0]
        if entry["converged"]:
            self._series.add(self.count + 1, entry)
        if table or curves:
            stem = self.stems(entry["label"])
            if table:
                write_text(self.out / _TABLES / f"{stem}.csv", table)
            if curves:
                plot_fit(self.out / _PLOTS / f"{stem}.png", entry, curves)
        self.write(entry, [cells], text)

    def close(self) -> None:
        if self.count > 1 and self.plots:
            self._series.plot(self.out / _SERIES)

    def brief(self, listing: str) -> str:
        return listing.partition(CORRELATIONS)[0]

    def summary_row(self, entry: Mapping[str, Any]) -> Sequence[str]:
        label = entry["label"][:40]
        if "error" in entry:
            return [label, "", "", "", "not fitted"]
        remark = "see its notes" * bool(entry["notes"]) if entry["converged"] else "not converged"
        found = ("  ".join(map(short, entry[key])) for key in ("lifetimes", "intensities"))
        return [label, f"{entry['reduced_chi2']:.3f}", *found, remark]


def _best(answers: Sequence[Answer]) -> Answer:
    """The answer from the best start, with an account of where the others ended."""
    best, minima = compare([Minimum(*answer.minimum) for answer in answers])
    answer, notes = answers[best], rivalry(minima)
    entry = {
        **answer.document,
        "notes": [*answer.document["notes"], *notes],
        "minima": strict([minimum._asdict() for minimum in minima]),
    }
    main, mark, rest = answer.listing.partition(CORRELATIONS)
    text = main + rivals(minima) + "".join(f"Note: {note}\n" for note in notes) + mark + rest
    return answer._replace(document=entry, row=row(entry), listing=text)
