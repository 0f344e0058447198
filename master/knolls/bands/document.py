"""A fit as an entry of the JSON document, and as rows of the CSV file."""

from collections.abc import Iterator, Mapping
from typing import Any

from knolls.output import quantity, strict
from knolls_models.bands import BandFit, Spectrum
from knolls_models.bands.misfit import Misfit
from knolls_models.bands.result import FittedBand, Quantity
from knolls_solver.robust import Robust

Document = dict[str, Any]

MAIN = ("centre", "height", "fwhm", "shape", "area", "fraction")


def document(spectrum: Spectrum, fit: BandFit) -> Document:
    entry = _entry(spectrum.label, fit.converged, fit.message) | _measured(spectrum, fit.scale, fit.misfit)
    entry |= {
        "fs": fit.fs,
        "dof": fit.dof,
        "weighted": spectrum.sigma is not None,
        "evaluations": fit.evaluations,
        "baseline": quantity(*fit.baseline),
        "baseline_kind": fit.model.baseline,
        "baseline_span": fit.model.span,
        "coefficients": _quantities(fit.coefficients),
        "bands": [_band(band) for band in fit.bands],
        "area_ratios": _quantities(fit.area_ratios),
        "notes": fit.notes,
    }
    if fit.model.robust:
        entry |= {"robust": Robust.of(fit.model.robust).method, "outliers": [k + 1 for k in fit.outliers]}
    return dict(strict(entry))


def comparison(spectrum: Spectrum, other: Spectrum, scale: str, misfit: Misfit) -> Document:
    entry = _entry(spectrum.label, True, f"Not fitted: compared with {other.label}.")
    return dict(strict(entry | _measured(spectrum, scale, misfit) | {"fs": misfit.total @ misfit.total}))


def failed(label: str, reason: str) -> Document:
    return _entry(label, False, reason) | {"error": reason}


def rows(entry: Mapping[str, Any]) -> Iterator[dict[str, object]]:
    """A row for each band, or one for a spectrum that has none."""
    whole = {"converged": entry["converged"], "fs": entry["fs"], **_cells({"baseline": entry["baseline"]})}
    whole |= _cells({f"baseline_{name}": found for name, found in entry.get("coefficients", {}).items()})
    whole |= _cells({f"ratio {text}": found for text, found in entry.get("area_ratios", {}).items()})
    if "error" in entry:
        whole["error"] = entry["error"]
    for band in entry["bands"]:
        yield {
            "spectrum": entry["label"],
            "band": band["name"],
            "profile": band["profile"],
            **_cells({key: band[key] for key in MAIN}),
            "flags": " ".join(band["flags"]),
            **_cells(band["indices"]),
            **whole,
        }
    if not entry["bands"]:
        yield {"spectrum": entry["label"], **whole}


def _entry(label: str, converged: bool, message: str) -> Document:
    """The keys that every entry has."""
    return {
        "label": label,
        "converged": converged,
        "message": message,
        "fs": None,
        "baseline": {"value": None, "error": None},
        "bands": [],
        "notes": [],
    }


def _measured(spectrum: Spectrum, scale: str, misfit: Misfit) -> Document:
    return {
        "details": spectrum.details,
        "scale": scale,
        "points": len(misfit.x),
        "range": misfit.x[[0, -1]],
        "misfit": {part: found._asdict() for part, found in misfit.statistics().items()},
    }


def _band(band: FittedBand) -> Document:
    return {
        "name": band.name,
        "profile": band.profile,
        **_quantities({key: getattr(band, key) for key in MAIN}),
        "indices": _quantities(band.indices),
        "flags": band.flags,
    }


def _quantities(found: Mapping[str, Quantity]) -> Document:
    return {name: quantity(*each) for name, each in found.items()}


def _cells(found: Mapping[str, Mapping[str, float | None]]) -> dict[str, object]:
    return {
        name + suffix: each[key]
        for name, each in found.items()
        for key, suffix in (("value", ""), ("error", "_error"))
    }
