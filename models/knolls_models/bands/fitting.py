"""A whole fit: start values, the moving subspace, the whole problem's minimum, and what follows."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from knolls_models.bands import resolve
from knolls_models.bands.curves import calculated, components
from knolls_models.bands.derived import Derived, ratio_groups
from knolls_models.bands.flags import flags
from knolls_models.bands.minimum import minimum
from knolls_models.bands.misfit import Misfit, correlation, spikes
from knolls_models.bands.model import BandModel
from knolls_models.bands.parameters import Parameters
from knolls_models.bands.result import FLAGS, BandFit, Curves, FittedBand
from knolls_models.bands.spectrum import Spectrum
from knolls_models.bands.starts import MAX_UNCOUNTED, Finder, completed, in_order
from knolls_models.bands.subspace import LONG, SUBSPACE, swept
from knolls_models.bands.target import Target, selected
from knolls_models.errors import InputError
from knolls_solver.problem import Matrix, ModelError, ProblemError
from knolls_solver.robust import Robust
from knolls_solver.robust.outcome import RobustSolution
from knolls_solver.solution import Solution

MAX_JACOBIAN = 150_000_000
"""Points times parameters: 1.2 GB."""


def fit(spectrum: Spectrum, model: BandModel | None = None, *, adjust: bool = True) -> BandFit:
    """Fit a model: by default the spectrum's own, if it is from a deck, or else whatever bands it shows.

    Without `adjust`, or without ordinates, the model's values are taken as they are.
    """
    model = model or spectrum.model or BandModel()
    measured = bool(np.isfinite(spectrum.y).any())
    try:
        target = Target.of(spectrum, model, gaps=not measured)
        parameters = resolve.given_parameters(model, target)
        if not adjust or (not measured and model.bands):
            return _result(spectrum, model, target, _complete(parameters, model), None)
        if not measured:
            raise InputError("it has no ordinates. Export the spectrum again.")
        _check_size(target, parameters, model)
        parameters = _start(target, parameters, model)
        names = resolve.band_names(model, len(parameters.bands))
        ties = resolve.constraints(model, parameters, names)
        robust = Robust.of(model.robust) if model.robust else None
        solution = minimum(target, parameters, resolve.parameter_names(parameters, names), ties, robust)
        return _result(spectrum, model, target, parameters.at(solution.values), solution)
    except (InputError, ProblemError, ModelError) as error:
        raise InputError(f"{spectrum.label}: {str(error).removeprefix(f'{spectrum.label}: ')}") from None


def envelope(model: BandModel, x: ArrayLike, scale: str = "absorbance") -> Curves:
    """Program XIV: a model's ordinates at any x, as transmittance, absorbance or intensity."""
    points = np.asarray(x, dtype=float)
    everywhere = replace(model, ranges=(), masks=(), scale=None)
    target = Target.of(Spectrum(points, np.zeros(len(points)), scale), everywhere)
    parameters = _complete(resolve.given_parameters(model, target), model)
    total = np.full(len(points), np.nan)
    total[target.rows] = calculated(target, parameters) * (100 if scale == "percent" else 1)
    baseline = parameters.baseline.form.curve(points, parameters.baseline.values)[0]
    return Curves(points, total, baseline, components(parameters.bands, points))


def _complete(parameters: Parameters, model: BandModel) -> Parameters:
    """For a model that is not fitted. Its baseline is zero unless it says otherwise."""
    bands, baseline = parameters
    if (
        np.isnan(bands.values).any()
        or len(bands) < (model.count or 0)
        or not (len(bands) or model.coefficients)
    ):
        raise InputError("with no fit, every band needs its centre, height and fwhm. Give them.")
    return Parameters(bands, baseline._replace(values=np.nan_to_num(baseline.values)))


def _check_size(target: Target, parameters: Parameters, model: BandModel) -> None:
    pattern = resolve.new_band(model, target)
    further = (model.count or len(parameters.bands)) - len(parameters.bands)
    size = len(parameters.vector()) + further * int(pattern.used.sum())
    free = np.sum(parameters.vector("lower") < parameters.vector("upper")) + further * np.sum(
        pattern.lower < pattern.upper
    )
    if not size and model.count == 0:
        raise InputError("with no bands and no baseline there is nothing to fit. Ask for one of them.")
    if free - len(model.constraints) - len(model.same) * (len(parameters.bands) + further - 1) >= len(
        target.x
    ):
        raise InputError(
            f"{len(target.x)} points cannot determine {free} parameters. Widen the range, or fit fewer bands."
        )
    if size * len(target.nodes) > MAX_JACOBIAN:
        cause = f"{size} parameters at {len(target.nodes)} points exceed {MAX_JACOBIAN:,} derivatives."
        raise InputError(f"{cause} Fit the spectrum in sections.")


def _start(target: Target, given: Parameters, model: BandModel) -> Parameters:
    smooth = target.only(~spikes(target.y)) if model.robust else target
    parameters = completed(smooth, given)
    known = len(given.bands)
    count = model.count if model.count is not None else known or None
    finder = Finder(smooth, resolve.new_band(model, target), known)
    if model.baseline == "auto" and not model.coefficients and (count != 0 or not model.robust):
        parameters = finder.with_best_baseline(parameters, count).parameters
    elif count != known:
        parameters = finder.find(parameters, count).parameters
    elif size := model.subspace if model.subspace is not None else SUBSPACE * (known > LONG):
        parameters = swept(smooth, parameters, size).parameters
    if model.robust and count != 0:
        # Among the ordinates a sharp band's tip passes for a spike, and a spike on its flank does not.
        smooth = target.only(~spikes(target.y - calculated(target, parameters)))
        parameters = replace(finder, target=smooth).find(parameters, count).parameters
    return parameters._replace(bands=in_order(parameters.bands, given.bands))


def _result(
    spectrum: Spectrum, model: BandModel, target: Target, parameters: Parameters, solution: Solution | None
) -> BandFit:
    size = len(parameters.vector())
    covariance: Matrix = solution.covariance if solution else np.zeros((size, size))
    curve = solution.calculated if solution else calculated(target, parameters)
    names = resolve.band_names(model, len(parameters.bands))
    derived = Derived(parameters, covariance)
    verdicts = flags(parameters, solution, target, model.ranges) if solution else {}
    bands = []
    for k, (name, profile, own, fraction) in enumerate(
        zip(names, parameters.bands.profiles, derived.bands, derived.fractions(), strict=True)
    ):
        flagged = tuple(word for word, verdict in verdicts.items() if verdict[k])
        main = {key: own[key] for key in ("centre", "height", "fwhm", "shape", "area")}
        others = {key: quantity for key, quantity in own.items() if key not in main}
        bands.append(
            FittedBand(
                name=name, profile=profile.name, fraction=fraction, indices=others, flags=flagged, **main
            )
        )
    ratios = model.area_ratios or [f"{name} / {names[0]}" for name in names[1:] if len(names) <= 6]
    stated, coefficients = resolve.stated(parameters, model, names)
    form = parameters.baseline.form
    rejected = np.array(solution.outliers if solution else (), dtype=np.intp)
    notes = [
        f"band {band.name} at {band.centre.value:.6g} {' and '.join(FLAGS[flag] for flag in band.flags)}."
        for band in bands
        if band.flags
    ]
    if solution:
        notes += _remarks(spectrum, model, target, np.delete(solution.residuals, rejected), len(bands))
    return BandFit(
        label=spectrum.label,
        converged=solution.converged if solution else True,
        message=solution.message if solution else "Not fitted: the values are as given.",
        scale=target.scale,
        fs=solution.chi2 if solution else target.squares(curve),
        dof=solution.dof if solution else len(target.x),
        evaluations=solution.evaluations if solution else 1,
        bands=tuple(bands),
        baseline=derived.baseline(
            form.middle if model.span is None else float(target.x[0] + target.x[-1]) / 2
        ),
        coefficients=derived.coefficients(),
        area_ratios={text: derived.area_ratio(*ratio_groups(text, names)) for text in ratios},
        misfit=Misfit(target.x, target.y, curve, tuple(rejected.tolist())),
        points=target.rows,
        outliers=tuple(sorted(target.rows[rejected].tolist())),
        layers=solution.robust.layers if isinstance(solution, RobustSolution) else (),
        notes=tuple(notes),
        model=replace(
            model,
            bands=stated,
            count=None if stated else 0,
            baseline=form.kind,
            coefficients=coefficients,
            span=(form.low, form.high),
        ),
    )


def _remarks(
    spectrum: Spectrum, model: BandModel, target: Target, residuals: Matrix, bands: int
) -> list[str]:
    notes = []
    if lost := int(selected(spectrum.x, model).sum()) - len(target.x):
        notes.append(f"{lost} of the points have no {target.scale}, and were left out.")
    if model.count is None and not model.bands and bands >= MAX_UNCOUNTED:
        notes.append(f"the search ended at {bands} bands. Give a narrower range, or the number of bands.")
    rho = min(correlation(residuals), 0.999)
    exact = (
        np.abs(residuals).max()
        < 1e-9 * np.abs(target.y / (1 if target.sigma is None else target.sigma)).max()
    )
    if rho > 0.2 + 3 / math.sqrt(len(residuals)) and not exact:
        notes.append(
            f"neighbouring residuals correlate by {rho:.2f}, from misfit or smoothed noise. The errors "
            f"assume none, and may be too small by a factor of about {math.sqrt((1 + rho) / (1 - rho)):.1f}."
        )
    return notes
