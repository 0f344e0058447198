"""A fit as an entry of the JSON document, and as a row of the CSV file."""

from collections.abc import Sequence
from typing import Any

from knolls.output import quantity, rounded, strict
from knolls_models.pals.analysis import Analysis
from knolls_models.pals.resolution import FRACTIONS, outline
from knolls_models.pals.result import Fit
from knolls_models.pals.settings import values

Document = dict[str, Any]

_LISTS = {
    "lifetimes": "lifetime",
    "sigmas": "sigma",
    "intensities": "intensity",
    "fwhm": "fwhm",
    "shifts": "shift",
}
_SINGLES = ("mean_lifetime", "time_zero", "background")


def document(analysis: Analysis, fit: Fit, warnings: Sequence[str]) -> Document:
    plan, first, final = analysis.plan, analysis.first, analysis.final
    span, width = plan.area_range, plan.window.channel_width
    channels, measured = max(span[1] - span[0] + 1, 0), plan.channels.total(span)
    entry = {
        "label": fit.label,
        "file": plan.channels.spectrum.file,
        "converged": fit.converged,
        "message": fit.message,
        "notes": [*warnings, *fit.notes],
        "method": "poisson" if fit.poisson else "two cycles",
        "chi2": fit.chi2,
        "dof": fit.dof,
        "reduced_chi2": fit.chi2 / fit.dof,
        "significance": fit.significance,
        "deviance": fit.deviance,
        **{key: [quantity(*each) for each in getattr(fit, key)] for key in _LISTS},
        **{key: quantity(*getattr(fit, key)) for key in _SINGLES},
        "gaussian_intensities": fit.resolution.intensities,
        "channel_width": width,
        "range": plan.fit_range,
        "area_range": span,
        "area_from_fit": final.areas.sum() + channels * final.background,
        "area_from_table": measured - analysis.source(span).sum(),
        "evaluations": analysis.evaluations,
        "correlation": {"names": fit.names, "matrix": fit.correlation},
    }
    if analysis.settings.two_models:
        entry["first_cycle"] = {
            "converged": first.converged,
            "chi2": first.chi2,
            "dof": first.dof,
            "lifetimes": values(first.model.components.lifetimes),
            "sigmas": values(first.model.components.sigmas),
            "intensities": first.intensities,
            "time_zero": first.model.time_zero.value,
            "background": first.background,
            "area_from_fit": first.areas.sum() + channels * first.background,
            "area_from_table": measured,
        }
    if final.model.resolution.free:
        shape = outline(final.model.resolution)
        entry["resolution_curve"] = {
            "peak": fit.time_zero.value + shape.peak / width,
            "fractions": FRACTIONS,
            "widths": shape.widths,
            "midpoints": shape.midpoints,
        }
    plain: Document = strict(entry)
    return plain


def failed(label: str, file: str, reason: str) -> Document:
    """The entry of a spectrum that could not be fitted, with the keys that scripts expect of each."""
    return {
        "label": label,
        "file": file,
        "converged": False,
        "message": reason,
        "error": reason,
        "notes": [],
        "chi2": None,
        "dof": None,
        **{key: [] for key in _LISTS},
        **{key: {"value": None, "error": None} for key in _SINGLES},
    }


def short(found: Document) -> str:
    """A quantity as 0.1373(48), or with four digits if it has no error."""
    return rounded(found["value"], found["error"]) if found["error"] else f"{found['value'] or 0:.4g}"


def row(entry: Document) -> dict[str, object]:
    cells = {
        key: entry.get(key)
        for key in ("label", "file", "converged", "chi2", "dof", "reduced_chi2", "significance")
    }

    def add(name: str, found: Document) -> None:
        cells[name], cells[f"{name}_error"] = found["value"], found["error"]

    for k, (lifetime, sigma, intensity) in enumerate(
        zip(entry["lifetimes"], entry["sigmas"], entry["intensities"], strict=True), 1
    ):
        add(f"lifetime_{k}", lifetime)
        if sigma["value"]:
            add(f"sigma_{k}", sigma)
        add(f"intensity_{k}", intensity)
    for key in _SINGLES:
        add(key, entry[key])
    if "resolution_curve" in entry:
        for k, (fwhm, shift) in enumerate(zip(entry["fwhm"], entry["shifts"], strict=True), 1):
            add(f"fwhm_{k}", fwhm)
            add(f"shift_{k}", shift)
    cells["first_channel"], cells["last_channel"] = entry.get("range", (None, None))
    cells.update(
        {key: entry.get(key) for key in ("channel_width", "area_from_fit", "area_from_table", "method")}
    )
    cells["message"] = " ".join([*([] if entry["converged"] else [entry["message"]]), *entry["notes"]])
    return cells
