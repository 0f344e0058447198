"""The folder of results, written as the answers arrive."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

from knolls.bands.document import failed, rows
from knolls.bands.listing import INDICES, listing, shown
from knolls.bands.plots import Series, plot_fit
from knolls.bands.task import Answer
from knolls.output import write_text
from knolls.results import DOCUMENT, REPORT, BatchResults, number_table
from knolls.series import text_stream
from knolls_models.errors import InputWarning

ROWS, CARDS, SERIES, MODEL = "bands.csv", "indices.cards", "series.png", "model.toml"
WRITTEN = (DOCUMENT, REPORT, ROWS, CARDS, SERIES, "curves", "plots")
_CENTRES_SHOWN = 5


class Results(BatchResults):
    ROWS = ROWS
    HEADER = ("spectrum", "FS", "centres", "")

    def __init__(self, out: Path, plots: int, tables: int, stack: ExitStack) -> None:
        super().__init__(out, plots, tables, stack)
        self._stack, self._series = stack, Series()
        self._baselines: set[int | str | None] = set()
        self._cards: TextIO | None = None
        self.model: str | None = None
        """The fitted model of a lone spectrum, as TOML."""

    def add_failure(self, label: str, reason: str, bad_input: bool) -> None:
        self.note_failure(label, reason, bad_input)
        entry = failed(label, reason)
        self.model = None
        self.write(entry, rows(entry), listing(entry))

    def add(self, answer: Answer) -> None:
        entry = answer.document
        if entry["converged"]:
            self._baselines.add(entry.get("baseline_kind"))
            self._series.add(self.count + 1, entry)
        if answer.curves:
            stem = self.stems(entry["label"])
            if self.count < self.tables:
                write_text(
                    self.out / "curves" / f"{stem}.csv", number_table(answer.curves, ("x", "observed"))
                )
            if self.count < self.plots:
                plot_fit(self.out / "plots" / f"{stem}.png", entry, answer.curves, answer.layers)
        if answer.cards:
            self._cards = self._cards or self._stack.enter_context(text_stream(self.out / CARDS))
            self._cards.write(answer.cards)
        self.model = None if self.count else answer.model
        self.write(entry, rows(entry), answer.listing)

    def close(self) -> None:
        # What an earlier run left under these names would pass for this run's.
        (self.out / SERIES).unlink(missing_ok=True)
        if not self._cards:
            (self.out / CARDS).unlink(missing_ok=True)
        if self.count > 1 and self.plots:
            self._series.plot(self.out / SERIES)
        if len(self._baselines) > 1:
            text = (
                "the spectra got baselines of different kinds. To compare their bands, give one --baseline."
            )
            warnings.warn(text, InputWarning, stacklevel=2)

    def brief(self, listing: str) -> str:
        return listing.partition(f"{INDICES}\n")[0]

    def summary_row(self, entry: Mapping[str, Any]) -> Sequence[str]:
        if "error" in entry:
            return [entry["label"][:40], "", "", "not fitted"]
        bands = entry["bands"]
        centres = [shown(band["centre"]) for band in bands[:_CENTRES_SHOWN]]
        remark = " ".join(dict.fromkeys(flag for band in bands for flag in band["flags"]))
        return [
            entry["label"][:40],
            "" if entry["fs"] is None else f"{entry['fs']:.5g}",
            "  ".join(centres + ["..."] * (len(bands) > _CENTRES_SHOWN)),
            (remark or "see its notes" * bool(entry["notes"])) if entry["converged"] else "not converged",
        ]
