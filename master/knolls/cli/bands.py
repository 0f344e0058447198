"""knolls bands: infrared and Raman bands."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from knolls.bands import flags
from knolls.bands.batch import Plan, fit_all, spectra_in
from knolls.bands.results import MODEL, WRITTEN, Results
from knolls.cli.main import NOT_DONE
from knolls.cli.session import Options, Session, default_out, farm_options
from knolls.inputs import keep_inputs, unfolded
from knolls.output import write_text
from knolls.results import DOCUMENT
from knolls.series import plot_budget
from knolls_models.bands import BandModel, Spectrum, read, read_model
from knolls_models.bands.formats.exports import Columns
from knolls_models.bands.model import QUANTITIES, SCALES
from knolls_models.bands.profiles import PROFILES
from knolls_models.bands.resolve import profile_named
from knolls_models.bands.spectrum import UNITS
from knolls_models.errors import InputError
from knolls_models.paths import same_file
from knolls_solver.robust import METHODS

_PATH = click.Path(path_type=Path)
_CALCULATED = "envelope"


def _parsed(name: str, parse: Callable[[str], Any], example: str = "") -> Callable[[str], Any]:
    """An option's type, which the help shows as `name`."""

    def convert(text: str) -> Any:
        try:
            return parse(text)
        except InputError as error:
            raise click.BadParameter(str(error)) from None
        except ValueError:
            raise click.BadParameter(f'"{text}" is not understood. Write it as in {example}.') from None

    convert.__name__ = name
    return convert


def _choice(*words: str) -> click.Choice[str]:
    return click.Choice(words, case_sensitive=False)


_INTERVAL = _parsed("LOW:HIGH", flags.interval, "1400:1550")
_COLUMN = _parsed("COLUMN", lambda text: int(text) if text.isdecimal() and len(text) < 4 else text)


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, type=_PATH)
@click.option("--model", "model_file", type=_PATH, metavar="FILE", help="A band model in TOML.")
@click.option("--range", "ranges", type=_INTERVAL, multiple=True, help="Fit these points. Repeatable.")
@click.option("--mask", "masks", type=_INTERVAL, multiple=True, help="Leave these points out. Repeatable.")
@click.option(
    "--bands",
    "count",
    type=click.IntRange(0),
    metavar="N",
    help="Find N bands; 0 fits the baseline alone. By default, as many as stand clear of the noise.",
)
@click.option(
    "--band",
    "bands",
    type=_parsed("CENTRE[,HEIGHT[,FWHM[,SHAPE]]]", flags.band, "1515, 1515,0.2,60 or 1515F,,40:90"),
    multiple=True,
    help="A band's start values. F behind one fixes it; LOW:HIGH in its place bounds it. Repeatable.",
)
@click.option(
    "--profile",
    type=_parsed("NAME", lambda name: profile_named(name).name),
    help=f"Of all bands: {', '.join(PROFILES)}. The first is the default.",
)
@click.option("--ratio", type=_parsed("K|FREE", flags.ratio, "0.8 or free"), help="x4 / x3 of sum bands.")
@click.option(
    "--baseline",
    type=_parsed("KIND", flags.baseline),
    help="none, constant, linear, quadratic, cubic, a degree, wings, power-law or planck. By default the "
    "plainest of linear to wings that the points do not refute.",
)
@click.option(
    "--slit",
    type=_parsed("WIDTH|A,B,C,...", flags.slit, "4 or 0,1,2,1,0"),
    help="The slit function: a triangle's width at half height, or ordinates from high x to low.",
)
@click.option("--same", type=_choice(*QUANTITIES), multiple=True, help="All bands share it. Repeatable.")
@click.option(
    "--tie", "constraints", metavar="EQUATION", multiple=True, help='As in "b2.centre = b1.centre + 89".'
)
@click.option("--area-ratio", "area_ratios", metavar="RATIO", multiple=True, help='As in "b1 / (b1 + b2)".')
@click.option("--subspace", type=click.IntRange(0), metavar="N", help="Begin with N bands at a time.")
@click.option("--robust", type=_choice(*METHODS, "none"), help="Fit past spikes and foreign lines.")
@click.option("--fit-in", "scale", type=_choice(*SCALES), help="By default, as the spectrum was recorded.")
@click.option("--units", type=_choice(*UNITS), help="What the ordinates are, whatever the files say.")
@click.option("--x", type=_COLUMN, help="A table's abscissas, by name or number.")
@click.option("--y", type=_COLUMN, multiple=True, help="Its ordinates. By default each column is a spectrum.")
@click.option("--sigma", type=_COLUMN, help="Its uncertainties, which weight the fit.")
@click.option("--decimal", type=click.Choice([".", ","]), help="Its decimal mark, where that is in doubt.")
@click.option("--subtract", type=_PATH, metavar="FILE", help="Subtract this spectrum first, in absorbance.")
@click.option("--factor", type=float, default=1.0, metavar="F", help="Subtract F times that spectrum.")
@click.option("--compare", type=_PATH, metavar="FILE", help="Fit nothing; analyse the difference from this.")
@click.option("--no-fit", is_flag=True, help="Fit nothing; calculate the model as it is given.")
@click.option(
    "--grid",
    type=_parsed("FIRST:LAST:STEP", flags.grid, "1000:900:0.5, for at most a million points"),
    help="Calculate the model at these abscissas, with no spectrum.",
)
@click.option(
    "--plots",
    type=click.IntRange(0),
    metavar="N",
    help="Plot the first N spectra. By default all of up to 10, else the first.",
)
@click.option(
    "--tables", type=click.IntRange(0), default=100, metavar="N", help="Write curves for the first N (100)."
)
@farm_options
def command(files: Sequence[Path], model_file: Path | None, options: Options, **given: Any) -> int:
    """Fit infrared and Raman bands, as the Pitha-Jones programs X to XV do.

    Each FILE is JCAMP-DX, Bruker OPUS, a table, a card deck, a folder of them, or a band model in TOML.
    Options overrule the model, and what neither gives is found from the spectrum.
    """
    models = [path for path in files if _is_model(path)] + ([model_file] if model_file else [])
    paths = [path for path in unfolded(files) if not _is_model(path)]
    if len(models) > 1 or bool(paths) == (given["grid"] is not None):
        raise click.UsageError("name one or more spectra (or give --grid), and at most one model.")
    if not math.isfinite(given["factor"]) or (given["factor"] != 1 and not given["subtract"]):
        raise click.UsageError("--factor takes a number, and goes with --subtract FILE.")
    out = options.out or default_out(min([*files, *models] or [Path(_CALCULATED)], key=_is_model))
    keep_inputs([*paths, *filter(None, (given["subtract"], given["compare"]))], out, WRITTEN)

    stored = read_model(models[0]) if models else None
    plan = Plan(
        lambda spectrum: flags.overridden(stored or _own_model(spectrum), given),
        adjust=bool(paths) and not given["no_fit"],
        subtracted=_lone_spectrum(given["subtract"], given["units"]),
        factor=given["factor"],
        compared=_lone_spectrum(given["compare"], given["units"]),
    )
    columns = Columns(given["x"], given["y"], given["sigma"], given["decimal"])
    spectra = spectra_in(paths, given["units"], columns)
    if (x := given["grid"]) is not None:
        spectra = iter([Spectrum(x, x * math.nan, given["units"] or "absorbance", _CALCULATED)])
    plots, spectra = plot_budget(spectra, given["plots"])
    with Session(options, default_out=out) as session:
        with Results.open(session.out, plots, given["tables"]) as results:
            fit_all(spectra, plan, session, results)
        if results.model and not any(same_file(path, out / MODEL) for path in models):
            write_text(out / MODEL, results.model)
        session.finish(out / DOCUMENT, results.summary())
    return NOT_DONE if results.unconverged else 0


def _is_model(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def _own_model(spectrum: Spectrum) -> BandModel:
    return spectrum.model or BandModel()


def _lone_spectrum(path: Path | None, units: str | None) -> Spectrum | None:
    """--units speaks for this file only if the file itself does not."""
    if path is None:
        return None
    first, *others = read(path)
    if others:
        raise InputError.at(path, None, f"it holds {len(others) + 1} spectra. Give a file with one.")
    return replace(first, units=first.units or units)
