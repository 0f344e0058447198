"""What an analysis found, with errors through the full covariance."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from knolls_models.pals.analysis import Analysis
from knolls_models.pals.cycle import Cycle
from knolls_models.pals.doubts import doubts
from knolls_models.pals.model import Layout
from knolls_models.pals.settings import Resolution, Value, values
from knolls_models.pals.starts import Minimum
from knolls_solver.problem import Matrix, Vector


class Quantity(NamedTuple):
    value: float
    error: float | None
    """One standard deviation; None if the value is fixed or undetermined, or the fit has not converged."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """Times are in ns, except time-zero in channels. Intensities are in %. Errors are not scaled by chi2."""

    label: str
    converged: bool
    message: str
    notes: tuple[str, ...]
    poisson: bool
    chi2: float
    dof: int
    significance: float
    """Of an imperfect model, in %: the chance that a right model gives a smaller chi2."""
    deviance: float
    lifetimes: tuple[Quantity, ...]
    sigmas: tuple[Quantity, ...]
    intensities: tuple[Quantity, ...]
    mean_lifetime: Quantity
    time_zero: Quantity
    background: Quantity
    fwhm: tuple[Quantity, ...]
    shifts: tuple[Quantity, ...]
    resolution: Resolution = field(repr=False)
    """The resolution function, fixed as it was found, for the `resolution` of another fit."""
    names: tuple[str, ...] = field(repr=False)
    """The quantities that have errors, in the order of `covariance`."""
    covariance: Matrix = field(repr=False)
    channels: Vector = field(repr=False)
    measured: Vector = field(repr=False)
    fitted: Vector = field(repr=False)
    """With the source and the background."""
    minima: tuple[Minimum, ...] = field(repr=False)
    """Where the starts ended, with this fit first."""

    @property
    def correlation(self) -> Matrix:
        errors = np.sqrt(self.covariance.diagonal())
        return np.asarray(self.covariance / errors / errors[:, None])


def summarise(analysis: Analysis) -> Fit:
    from scipy.special import chdtr

    final, plan = analysis.final, analysis.plan
    model, at = final.model, Layout.of(final.model)
    numbers, covariance = _quantities(final)
    variances = covariance.diagonal()
    known = (variances > 0) & (variances < np.inf) & (not analysis.failure)
    errors = np.sqrt(np.where(known, variances, 0)).tolist()
    found = tuple(Quantity(value, error or None) for value, error in zip(numbers, errors, strict=True))
    names = _names(at)
    deviance = analysis.deviance
    fwhm, shifts = values(model.resolution.fwhm), values(model.resolution.shifts)
    minimum = Minimum(
        deviance, not analysis.failure, final.physical, numbers[at.lifetimes], numbers[at.areas], fwhm, shifts
    )
    undetermined = [name for name, lost in zip(names, np.isnan(variances), strict=True) if lost]
    return Fit(
        label=plan.channels.spectrum.label,
        converged=not analysis.failure,
        message=analysis.failure or final.message,
        notes=(*plan.notes, *doubts(analysis, found[at.lifetimes], undetermined)),
        poisson=analysis.poisson,
        chi2=final.chi2,
        dof=final.dof,
        significance=100 * float(chdtr(final.dof, final.chi2)),
        deviance=deviance,
        lifetimes=found[at.lifetimes],
        sigmas=found[at.sigmas],
        intensities=found[at.areas],
        mean_lifetime=found[-1],
        time_zero=found[at.time_zero],
        background=found[-2],
        fwhm=found[at.fwhm],
        shifts=found[at.shifts],
        resolution=model.resolution._replace(
            fwhm=tuple(Value(each, True) for each in fwhm), shifts=tuple(Value(each, True) for each in shifts)
        ),
        names=tuple(name for name, kept in zip(names, known, strict=True) if kept),
        covariance=covariance[np.ix_(known, known)],
        channels=np.arange(plan.fit_range[0], plan.fit_range[1] + 1, dtype=float),
        measured=plan.window.counts,
        fitted=analysis.expected,
        minima=(minimum,),
    )


def _quantities(cycle: Cycle) -> tuple[list[float], Matrix]:
    """The parameters with intensities in place of areas, then the mean lifetime; and their covariance."""
    model, at = cycle.model, Layout.of(cycle.model)
    lifetimes, shares = np.array(values(model.components.lifetimes)), cycle.intensities / 100
    total, mean = cycle.areas.sum() or np.nan, float(shares @ lifetimes)
    inner = cycle.covariance()
    slopes = np.eye(len(inner) + 1, len(inner))
    slopes[at.areas, at.areas] = 100 * (np.eye(len(shares)) - shares[:, None]) / total
    slopes[-1, at.lifetimes], slopes[-1, at.areas] = shares, (lifetimes - mean) / total
    known = np.where(np.isnan(inner), 0, inner)
    covariance = slopes @ known @ slopes.T

    # Where constraints fix an intensity, the terms of its variance cancel to rounding.
    scale = (np.abs(slopes) @ np.sqrt(known.diagonal())) ** 2
    held = covariance.diagonal() <= 1e-13 * scale
    held[: at.areas.start] = held[-2] = False
    lost = (slopes[:, np.isnan(inner.diagonal())] != 0).any(axis=1)
    covariance[held] = covariance[:, held] = 0
    covariance[lost] = covariance[:, lost] = np.nan
    intensities = [
        found if given is None or abs(found - given) > 1e-6 else given
        for found, given in zip((100 * shares).tolist(), model.components.intensities, strict=True)
    ]
    return [*values(model.terms()), *intensities, cycle.background, mean], covariance


def _names(at: Layout) -> list[str]:
    def numbered(name: str, part: slice) -> list[str]:
        return [f"{name}_{k + 1}" for k in range(part.stop - (part.start or 0))]

    return [
        *numbered("lifetime", at.lifetimes),
        *numbered("sigma", at.sigmas),
        "time_zero",
        *numbered("fwhm", at.fwhm),
        *numbered("shift", at.shifts),
        *numbered("intensity", at.areas),
        "background",
        "mean_lifetime",
    ]
