"""knolls pals: positron lifetime spectra."""

import re
from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import click

from knolls.cli.main import NOT_DONE
from knolls.cli.session import Options, Session, default_out, farm_options
from knolls.inputs import keep_inputs, unfolded
from knolls.output import to_json
from knolls.pals.batch import fit_all
from knolls.pals.results import WRITTEN, Results
from knolls.pals.simulated import write_simulated
from knolls.results import DOCUMENT
from knolls.series import plot_budget
from knolls_models.errors import InputError
from knolls_models.pals.inputs import holds_settings, is_toml, pair_up, read_toml_settings
from knolls_models.pals.keywords import keyword_section
from knolls_models.pals.simulation import Truth

_LOOK_AHEAD = 20
_PATH = click.Path(path_type=Path)


class _Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """--spectrum takes all the files behind it, as a shell's pattern gives them."""
        spread: list[str] = []
        for word in args:
            if spread[-2:-1] == ["--spectrum"] and not re.search(
                r"^-|\.(pfc|rfc|toml)$", word, re.IGNORECASE
            ):
                spread.append("--spectrum")
            spread.append(word)
        return super().parse_args(ctx, spread)


def _terms(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
    """0.2,0.4F as the TOML form has it."""
    if text is None:
        return None
    words = re.split(r"[,\s]+", text.strip().upper())
    terms = [{"value": word.rstrip("FG"), "fixed": word.endswith("F")} for word in words]
    return terms[0] if len(terms) == 1 else terms


def _span(ctx: click.Context, param: click.Parameter, text: str | None) -> list[str] | None:
    if text is not None and not re.fullmatch(r"\d+[-:,]\d+", text):
        raise click.BadParameter("give the first and the last channel, as in 175:8946.")
    return re.split("[-:,]", text) if text else None


@click.command(cls=_Command)
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=_PATH)
@click.option(
    "--spectrum",
    "spectra",
    metavar="FILE...",
    multiple=True,
    type=_PATH,
    help="Fit these spectra in place of a control file's own.",
)
@click.option(
    "--components", type=int, metavar="N", help="Guess N lifetimes. By default, as many as are significant."
)
@click.option(
    "--lifetimes",
    callback=_terms,
    metavar="NS,NS,...",
    help="Start values; F behind one fixes it, as in 0.125F,0.4,2.",
)
@click.option("--channel-width", type=float, metavar="NS", help="Needed where the file does not state it.")
@click.option("--range", callback=_span, metavar="FIRST:LAST", help="The channels to fit.")
@click.option(
    "--time-zero", callback=_terms, metavar="CHANNEL", help="Its start value; F behind it fixes it."
)
@click.option("--background", type=float, metavar="COUNTS", help="Fix the background of a channel.")
@click.option("--fwhm", type=float, metavar="NS", help="Fix the resolution to one Gaussian of this width.")
@click.option(
    "--gaussians",
    type=int,
    metavar="N",
    help="Fit the resolution with N Gaussians. By default, as many as are significant.",
)
@click.option(
    "--resolution",
    metavar="DIR[:N]",
    help="Take the resolution from the results of an earlier run (its Nth fit).",
)
@click.option(
    "--poisson/--two-cycles",
    default=None,
    help="Poisson maximum likelihood, or PALSfit's weights. By default the first at low counts.",
)
@click.option(
    "--starts", type=int, metavar="N", help="Try N starts for each spectrum, and report rival minima."
)
@click.option(
    "--plots",
    type=click.IntRange(0),
    metavar="N",
    help="Plot the first N spectra. By default all of up to 10, else the first.",
)
@click.option(
    "--tables",
    type=click.IntRange(0),
    default=100,
    metavar="N",
    help="Tabulate the fitted counts of the first N spectra (100).",
)
@click.option(
    "--simulate",
    type=click.IntRange(1),
    metavar="N",
    help="Write N spectra from a TOML file's [simulation], and fit nothing.",
)
@farm_options
def command(
    files: Sequence[Path],
    spectra: Sequence[Path],
    options: Options,
    fwhm: float | None,
    plots: int | None,
    tables: int,
    simulate: int | None,
    **keys: Any,
) -> int:
    """Fit positron lifetime spectra, as PALSfit's PositronFit and ResolutionFit do.

    Each FILE is a control file (.pfc, .rfc), a TOML file of settings, a file of spectra, or a folder of them.
    Options overrule the files, and what neither gives is guessed from the spectrum.
    """
    out = options.out or default_out(files[0])
    if simulate:
        return _simulate(files, simulate, out, options)
    if fwhm is not None:
        if keys["resolution"]:
            raise click.UsageError("--fwhm and --resolution both give the resolution function. Keep one.")
        keys["resolution"] = {"fwhm": fwhm}
    elif earlier := keys["resolution"]:
        keep_inputs([Path(earlier), Path(re.sub(r":\d+$", "", earlier), DOCUMENT)], out, WRITTEN)

    named = {path: holds_settings(path) for path in unfolded(files)}
    controls = [path for path, is_control in named.items() if is_control]
    others = [*unfolded(spectra), *(path for path, is_control in named.items() if not is_control)]
    keep_inputs([*controls, *others], out, WRITTEN)
    pairs = pair_up(controls, others, keyword_section(keys, "the command line"))
    ahead = list(islice(pairs, _LOOK_AHEAD))
    if 0 < len(ahead) < _LOOK_AHEAD and all(stored.kind == "unreadable" for stored, _ in ahead):
        raise InputError("\n".join(dict.fromkeys(stored.content for stored, _ in ahead)))
    plots, pairs = plot_budget(chain(ahead, pairs), plots)

    with Session(options, default_out=out) as session:
        with Results.open(session.out, plots, tables) as results:
            fit_all(pairs, session, results)
        session.finish(session.out / DOCUMENT, results.summary())
    return NOT_DONE if results.unconverged else 0


def _simulate(files: Sequence[Path], count: int, out: Path, options: Options) -> int:
    if len(files) != 1 or not is_toml(files[0]):
        raise click.UsageError("--simulate takes one TOML file, which has a [simulation] table.")
    truth = Truth.read(read_toml_settings(files[0])[1].section("simulation", required=True))
    path = out / "simulated.dat"
    layout = write_simulated(path, truth, count)
    text = f"{count} spectra of {len(truth.expected)} channels are in {path}, in the format {layout}."
    document = {"file": str(path), "spectra": count, "format": layout}
    click.echo(to_json(document) if options.as_json else text, file=options.stdout)
    return 0
