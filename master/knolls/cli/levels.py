"""knolls levels: energy levels and Ritz wavelengths from spectral lines."""

import shutil
import sys
from pathlib import Path

import click

from knolls.cli.session import default_out, output_options
from knolls.levels.folder import Outputs
from knolls.levels.report import Report
from knolls_models.levels.formats import load
from knolls_models.levels.formats.parameters import Style
from knolls_models.levels.optimisation import MAX_TRIALS, optimise
from knolls_models.levels.review import review

_SHOWN_ROWS = 10


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--ground", metavar="LABEL", help="The level at zero. By default the lowest.")
@click.option(
    "--segments",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="FILE is a MARVEL list, and this has the units of its sources.",
)
@click.option(
    "--trials",
    type=click.IntRange(0, MAX_TRIALS),
    metavar="N",
    help="Estimate the numerical error by N refits.",
)
@click.option("--no-plots", is_flag=True, envvar="KNOLLS_NO_PLOTS", help="Write the report without the plot.")
@output_options
def command(
    file: Path,
    ground: str | None,
    segments: Path | None,
    trials: int | None,
    no_plots: bool,
    out: Path | None,
    as_json: bool,
) -> int:
    """Optimise energy levels from spectral lines, as LOPT does, and point out doubtful lines.

    FILE is a LOPT parameter file, a table with the columns lower, upper, value, uncertainty and optionally
    unit, a NIST ASD export of lines or, with --segments, a MARVEL list.
    """
    loaded = load(file, ground, segments)
    parameters = loaded.parameters
    folder = out or default_out(file)
    outputs = Outputs.planned(loaded, folder, in_place=out is None and folder.parent == file.parent)
    if trials is None:
        trials = parameters.trials if parameters else 0
    levels = optimise(loaded.line_list, trials=trials)
    findings = review(levels)
    outputs.write(levels, findings, parameters.style if parameters else Style(), plots=not no_plots)
    if as_json:
        with outputs.document.open(encoding="utf-8") as document:
            shutil.copyfileobj(document, sys.stdout)
    else:
        click.echo(Report(levels, findings, _SHOWN_ROWS).text())
        click.echo(
            f"\nThe levels are in {outputs.lev}, the lines in {outputs.lin}, and the report in {folder}."
        )
    return 0
