"""Where the results go, and writing them."""

import os
from dataclasses import dataclass
from pathlib import Path

from knolls.levels.columns import write_columns
from knolls.levels.document import write_document
from knolls.levels.lev import level_columns
from knolls.levels.lin import LineTable
from knolls.levels.report import Report
from knolls.output import write_text
from knolls_models.errors import InputError
from knolls_models.levels import Levels
from knolls_models.levels.formats import Loaded
from knolls_models.levels.formats.parameters import Entry, Style
from knolls_models.levels.review import Review
from knolls_models.levels.tuning import publish
from knolls_models.paths import place_output, same_file

_REPORT_ROWS = 1000


@dataclass(frozen=True)
class Outputs:
    lev: Path
    lin: Path
    report: Path
    document: Path
    plot: Path

    @classmethod
    def planned(cls, loaded: Loaded, out: Path, in_place: bool) -> "Outputs":
        """All in `out`; but `in_place`, the files that a parameter file names go where LOPT puts them."""
        source, parameters = loaded.inputs[0], loaded.parameters
        for folder in (out, *out.parents):
            if os.path.lexists(folder) and not folder.is_dir():
                raise InputError(f"{folder} is a file. Give --out a folder.")

        def own(name: str) -> Path:
            for given in loaded.inputs:
                if same_file(out / name, given):
                    raise InputError.at(
                        given, None, "the output would replace this input. Choose another --out."
                    )
            return out / name

        def named(entry: Entry | None, suffix: str, taken: list[Path]) -> Path:
            entry = entry or Entry(source.stem + suffix, None)
            beside = in_place and entry.row is not None
            path = place_output(entry.text, source, None if beside else out, taken, entry.row)
            if path.is_dir():
                raise InputError.at(
                    source, entry.row, f"the output {path} is a folder. Give it another name."
                )
            return path

        others = [own(name) for name in ("report.txt", "result.json", "residuals.png")]
        names = (parameters.levels_output, parameters.lines_output) if parameters else (None, None)
        lev = named(names[0], ".lev", [*loaded.inputs, *others])
        lin = named(names[1], ".lin", [*loaded.inputs, *others, lev])
        return cls(lev, lin, *others)

    def write(self, levels: Levels, review: Review, style: Style, plots: bool) -> None:
        published = publish(levels, style.level_threshold, style.tune)
        write_document(self.document, levels, review)
        write_columns(self.lev, lambda: [level_columns(levels, published, style)], style.tabs)
        write_columns(self.lin, LineTable(levels, published, style).parts, style.tabs)
        write_text(self.report, Report(levels, review, _REPORT_ROWS).text() + "\n")
        if plots:
            from knolls.levels.plots import plot_residuals

            plot_residuals(self.plot, levels, review)
        else:
            # An earlier run's plot would pass for this one's.
            self.plot.unlink(missing_ok=True)
