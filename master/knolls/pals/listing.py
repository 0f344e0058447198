"""The report of one spectrum, with all that PALSfit's main output has."""

import math
from collections.abc import Iterable, Iterator, Sequence

from knolls.pals.document import Document
from knolls_models.pals.analysis import Analysis
from knolls_models.pals.model import Model
from knolls_models.pals.settings import SHARP, Components, Settings, Value
from knolls_models.pals.starts import Minimum

CORRELATIONS = "\nCorrelations"
"""Where the part of a report begins that the terminal is spared."""


def listing(analysis: Analysis, entry: Document) -> str:
    parts = (
        _given(analysis, entry),
        _first_cycle(analysis, entry),
        _final(analysis, entry),
        _correlations(entry),
    )
    return "".join(f"{line}\n" for part in parts for line in part)


def heading(label: str, file: str) -> str:
    return f"{'=' * 78}\n{label}\n" + (f"in {file}\n" if file else "")


def rivals(minima: Sequence[Minimum]) -> str:
    """Where several starts ended."""
    lines = ["", f"Minima from {sum(minimum.starts for minimum in minima)} starts"]
    for number, minimum in enumerate(minima, 1):
        state = ["", ", a negative intensity"][not minimum.physical] + ["", ", not converged"][
            not minimum.converged
        ]
        gap = minimum.deviance - minima[0].deviance
        lines += [
            f"  {number}. deviance {minimum.deviance:.2f} ({gap:+.2f}), from {minimum.starts} of them{state}",
            _numbers("   Lifetimes (ns)", minimum.lifetimes),
            _numbers("   Intensities (%)", minimum.intensities),
        ]
        if any(other.fwhm != minimum.fwhm for other in minima):
            lines += [_numbers("   FWHM (ns)", minimum.fwhm), _numbers("   Shifts (ns)", minimum.shifts)]
    return "\n".join(lines) + "\n"


def _line(name: str, cells: Iterable[str]) -> str:
    return f"  {name:<24}{''.join(f' {cell:>11}' for cell in cells)}".rstrip()


def _figure(number: float | None) -> str:
    return "none" if number is None else format(number, ".4f" if abs(number) < 1e6 else ".5e")


def _numbers(name: str, numbers: Iterable[float | None]) -> str:
    return _line(name, (f"{_figure(number)} " for number in numbers))


def _flagged(name: str, terms: Iterable[Value | None]) -> str:
    return _line(name, (_figure(term.value) + "GF"[term.fixed] if term else "" for term in terms))


def _found(name: str, found: Sequence[Document], held: Sequence[str]) -> Iterator[str]:
    """Values, and below them their errors, or else the word for why each has none."""

    def error(size: float | None, word: str) -> str:
        return (word or "unknown") if size is None else _figure(size) if size >= 5e-5 else f"{size:.1e}"

    yield _numbers(name, (each["value"] for each in found))
    yield _line(
        "  std deviations", (f"{error(each['error'], word)} " for each, word in zip(found, held, strict=True))
    )


def _held(terms: Iterable[Value]) -> list[str]:
    return ["fixed" * term.fixed for term in terms]


def _keys(model: Model, settings: Settings) -> str:
    components, resolution = model.components, model.resolution
    background = 1 if settings.background_range else 2 * (settings.background is not None)
    return (
        f"  Lifetimes: {len(components.lifetimes)} "
        f"({sum(term.fixed for term in components.lifetimes)} fixed, "
        f"{sum(sigma != SHARP for sigma in components.sigmas)} broadened); "
        f"fixed intensities: {sum(share is not None for share in components.intensities)}; "
        f"combinations: {len(components.combinations)};\n  Gaussians: {len(resolution.fwhm)};"
        f" background {('free', 'fixed to a mean', 'fixed')[background]}; "
        f"time-zero {'fixed' if model.time_zero.fixed else 'free'}; area {'fixed' if model.area else 'free'}"
    )


def _starts(components: Components) -> Iterator[str]:
    yield _flagged("Lifetimes (ns)", components.lifetimes)
    if any(sigma != SHARP for sigma in components.sigmas):
        yield _flagged("Sigmas (ns)", (None if sigma == SHARP else sigma for sigma in components.sigmas))
    if any(share is not None for share in components.intensities):
        yield _flagged(
            "Intensities (%)", (None if x is None else Value(x, True) for x in components.intensities)
        )
    for combination in components.combinations:
        yield _numbers("Combination held at 0", combination)


def _fixed_area(model: Model, settings: Settings) -> Iterator[str]:
    if model.area and (span := settings.fixed_area_range):
        how = "the measured counts" if settings.fixed_area is None else "the given value"
        yield f"  Area of channels {span[0]} to {span[1]} fixed to {how}: {model.area.counts:.5e}"


def _given(analysis: Analysis, entry: Document) -> Iterator[str]:
    start, settings = analysis.plan.start, analysis.settings
    yield heading(entry["label"], entry["file"])
    method = "Poisson maximum likelihood" if analysis.poisson else "two cycles with smoothed weights"
    yield f"{'ResolutionFit' if start.resolution.free else 'PositronFit'}, by {method}"
    spans = "i - 1 to i" if settings.convention == "palsfit3" else "i to i + 1"
    yield f"  Time scale {entry['channel_width']:.6f} ns a channel; channel i spans the times {spans}"
    yield "  Fit range {} to {}; area range {} to {}".format(*entry["range"], *entry["area_range"])
    yield "\nInitial parameters (G guessed, F fixed)"
    if analysis.attempt:
        yield f"  The results are from start {analysis.attempt + 1}, which was scattered around these."
    yield _keys(start, settings)
    yield _flagged("Gaussians: FWHM (ns)", start.resolution.fwhm)
    yield _numbers("  intensities (%)", start.resolution.intensities)
    yield _flagged("  shifts (ns)", start.resolution.shifts)
    yield _flagged("Time-zero (channel)", [start.time_zero])
    yield from _starts(start.components)
    if start.background is not None:
        span = settings.background_range
        yield f"  Background fixed to {start.background:.4f}" + (
            f", the mean of channels {span[0]} to {span[1]}" if span else ""
        )
    yield from _fixed_area(start, settings)


def _outcome(converged: bool, evaluations: int, figures: Document) -> Iterator[str]:
    yield f"  {'Converged' if converged else 'NOT CONVERGED'} after {evaluations} evaluations"
    yield f"  Chi-square {figures['chi2']:.2f} with {figures['dof']} degrees of freedom"


def _areas(figures: Document) -> str:
    table = "unknown" if figures["area_from_table"] is None else f"{figures['area_from_table']:.5e}"
    return f"  Total area from fit {figures['area_from_fit']:.5e}, from table {table}"


def _first_cycle(analysis: Analysis, entry: Document) -> Iterator[str]:
    settings, source = analysis.settings, analysis.settings.source
    renewed = settings.second_components or settings.second_time_zero
    if first := entry.get("first_cycle"):
        yield "\nResults before source correction" if source else "\nResults of the first cycle"
        yield from _outcome(first["converged"], analysis.first.evaluations, first)
        yield _numbers("Lifetimes (ns)", first["lifetimes"])
        if any(first["sigmas"]):
            yield _numbers("Sigmas (ns)", first["sigmas"])
        yield _numbers("Intensities (%)", first["intensities"])
        yield _numbers("Background (counts)", [first["background"]])
        yield _numbers("Time-zero (channel)", [first["time_zero"]])
        yield _areas(first)
    yield "\nSource correction" if source else "\nNo source correction"
    if source:
        yield _numbers("Lifetimes (ns)", source.lifetimes)
        if any(source.sigmas):
            yield _numbers("Sigmas (ns)", source.sigmas)
        yield _numbers("Intensities (%)", source.intensities)
        yield _numbers("Total (%)", [source.total])
    if renewed or (source and analysis.plan.start.area):
        yield "\nInitial parameters of the second cycle"
        yield _flagged("Time-zero (channel)", [analysis.second_start.time_zero])
        yield from _starts(analysis.second_start.components)
        yield from _fixed_area(analysis.second_start, settings)


def _final(analysis: Analysis, entry: Document) -> Iterator[str]:
    model, settings = analysis.final.model, analysis.settings
    components, resolution = model.components, model.resolution
    yield "\nFinal results"
    yield _keys(model, settings)
    yield from _outcome(entry["converged"], analysis.evaluations - analysis.first.evaluations, entry)
    spread = math.sqrt(2 / entry["dof"])
    yield f"  Reduced chi-square {entry['reduced_chi2']:.3f} with std deviation {spread:.3f}"
    yield f"  Significance of imperfect model {entry['significance']:.2f} %\n"
    yield from _found("Lifetimes (ns)", entry["lifetimes"], _held(components.lifetimes))
    if any(sigma != SHARP for sigma in components.sigmas):
        yield from _found("Sigmas (ns)", entry["sigmas"], _held(components.sigmas))
    rigid = len(components.ties()) + 1 >= len(components.lifetimes)
    held = ["fixed" * (rigid or share is not None) for share in components.intensities]
    yield from _found("Intensities (%)", entry["intensities"], held)
    yield from _found(
        "Mean lifetime (ns)",
        [entry["mean_lifetime"]],
        ["fixed" * (rigid and all(_held(components.lifetimes)))],
    )
    word = "mean" if settings.background_range else "fixed" * (model.background is not None)
    yield from _found("Background (counts)", [entry["background"]], [word])
    yield from _found("Time-zero (channel)", [entry["time_zero"]], _held([model.time_zero]))
    yield _areas(entry)
    if curve := entry.get("resolution_curve"):
        yield "\nResolution function"
        yield from _found("FWHM (ns)", entry["fwhm"], _held(resolution.fwhm))
        yield _numbers("Intensities (%)", resolution.intensities)
        yield from _found("Shifts (ns)", entry["shifts"], _held(resolution.shifts))
        yield f"  {'At 1/N of the peak, N':<22}" + "".join(f"{n:>8}" for n in curve["fractions"])
        for name, key in (("Full width (ns)", "widths"), ("Midpoint (ns)", "midpoints")):
            yield f"  {name:<22}" + "".join(f" {number:z7.4f}" for number in curve[key])
        yield f"  Peak of the resolution curve at channel {curve['peak']:.4f}"
        if settings.resolution is None and len(resolution.fwhm) == 1:  # Several have a note of their own.
            yield "  The errors take one Gaussian for the true form. --resolution takes a measured curve."
    if remarks := [*([] if entry["converged"] else [entry["message"]]), *entry["notes"]]:
        yield "".join(f"\nNote: {remark}" for remark in remarks)


def _correlations(entry: Document) -> Iterator[str]:
    names, matrix = entry["correlation"]["names"], entry["correlation"]["matrix"]
    if names:
        yield CORRELATIONS
        yield " " * 19 + "".join(f"{k:>7}" for k in range(1, len(names) + 1))
        for k, (name, numbers) in enumerate(zip(names, matrix, strict=True), 1):
            yield f"{k:>4} {name:<14}" + " %6.3f" * k % tuple(numbers[:k])
