"""Start values from the spectrum itself, found by adding one component at a time to a coarse copy of it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from knolls_models.pals.cycle import ROUGH, Cycle, fit_cycle
from knolls_models.pals.model import Model, Window
from knolls_models.pals.settings import Components, Resolution, Settings, Value, values
from knolls_models.pals.starts import in_start_order

MOST_COMPONENTS = 4
"""Where their number is not given. More than four are hardly ever resolved."""
MOST_GAUSSIANS = 3
_TRIAL = replace(ROUGH, max_evaluations=150)
"""Trials that need more are creeping towards a degenerate end."""
_WORTHWHILE = 14.0
"""The fall in chi2 that two more parameters bring by chance once in a thousand times."""
_OTHER_MAINS = (40.0, 55.0, 70.0, 90.0, 96.0)
"""In %. The Gaussians' intensities are too weakly determined to be fitted, so only a few are tried."""


def first_resolution(fwhm: float, gaussians: int, side: int = -1) -> Resolution:
    """A main Gaussian with 80 %, and wider ones that share the rest, the first on the given side."""
    others = range(1, gaussians)
    return Resolution(
        (Value(fwhm), *(Value(fwhm * (1 + 0.3 * k)) for k in others)),
        _shares(80.0, len(others)),
        (Value(0.0, fixed=True), *(Value(-0.3 * side * fwhm * (-1) ** k) for k in others)),
    )


def guess(window: Window, model: Model, settings: Settings) -> Model:
    """`model` near its minimum, with the components and Gaussians that the settings leave open.

    Where their number is open too, terms are added for as long as the spectrum calls for them.
    """
    coarse = _coarse(window, model)

    def under(resolution: Resolution) -> Cycle:
        start = model._replace(resolution=resolution)
        if settings.components:
            return _best(coarse, [start])
        return _grow(coarse, start, settings.component_count)

    def with_gaussians(count: int) -> Cycle:
        sides = (under(first_resolution(_fwhm(model), count, side)) for side in (-1, 1)[:count])
        return _reshared(coarse, min(sides, key=_rank))

    fitted = under(settings.resolution) if settings.resolution else with_gaussians(settings.gaussians or 1)
    if settings.resolution is None and settings.gaussians is None:
        for count in range(2, MOST_GAUSSIANS + 1):
            if _adequate(fitted):
                break
            # A Gaussian can pose as a missing component, so it must also beat one more of those.
            longer = _extend(coarse, fitted, fitted.model) if _sound(fitted) else fitted
            if _adequate(longer):
                break
            richer = with_gaussians(count)
            if _improves(richer, fitted) and _rank(richer) < _rank(longer):
                fitted = richer
    if settings.components:
        return in_start_order(fitted.model, fitted.model._replace(components=settings.components))
    lifetimes = sorted(values(fitted.model.components.lifetimes))
    return fitted.model._replace(components=Components.free(lifetimes))


def guess_again(window: Window, model: Model) -> Model:
    """`model` with all its constraints, but with the start values that the spectrum suggests."""
    given = values(model.components.lifetimes)
    grown = _grow(_coarse(window, model), model, len(given)).model
    ranked = np.sort(values(grown.components.lifetimes))[np.argsort(np.argsort(given))]
    components = model.components._replace(lifetimes=Components.free(ranked.tolist()).lifetimes)
    return model.at(values(grown._replace(components=components).terms()))


def _grow(window: Window, model: Model, count: int | None) -> Cycle:
    fitted = _best(window, [model._replace(components=Components.free([_decay_time(window, model)]))])
    for _ in range((count or MOST_COMPONENTS) - 1):
        grown = _extend(window, fitted, fitted.model if _sound(fitted) else model)
        if count is None and not _improves(grown, fitted):
            break
        fitted = grown
    return fitted


def _extend(window: Window, fitted: Cycle, base: Model) -> Cycle:
    choices = _with_one_more(sorted(values(fitted.model.components.lifetimes)))
    return _best(window, [base._replace(components=Components.free(choice)) for choice in choices])


def _reshared(window: Window, fitted: Cycle) -> Cycle:
    """With another intensity of the main Gaussian, if the spectrum calls for one."""
    resolution = fitted.model.resolution
    others = len(resolution.fwhm) - 1
    if not others or not _sound(fitted) or _adequate(fitted):
        return fitted
    choices = (resolution._replace(intensities=_shares(main, others)) for main in _OTHER_MAINS)
    best = _best(window, [fitted.model._replace(resolution=choice) for choice in choices])
    return best if _improves(best, fitted) else fitted


def _shares(main: float, others: int) -> tuple[float, ...]:
    return (main, *[(100 - main) / others] * others) if others else (100.0,)


def _best(window: Window, starts: list[Model]) -> Cycle:
    return min((fit_cycle(window, window.counts + 1, start, _TRIAL) for start in starts), key=_rank)


def _sound(cycle: Cycle) -> bool:
    """A lifetime far below the resolution only patches up the peak, and a Gaussian far above it the decay."""
    model = cycle.model
    fitted = [fwhm.value for fwhm in model.resolution.fwhm if not fwhm.fixed] or [1.0]
    apart = min(values(model.components.lifetimes)) > _fwhm(model) / 10 and max(fitted) < 10 * min(fitted)
    return cycle.converged and cycle.physical and apart


def _adequate(cycle: Cycle) -> bool:
    return _sound(cycle) and cycle.chi2 < cycle.dof + (2 * cycle.dof) ** 0.5


def _rank(cycle: Cycle) -> tuple[bool, float]:
    return not _sound(cycle), cycle.chi2


def _improves(richer: Cycle, simpler: Cycle) -> bool:
    gain = (simpler.chi2 - richer.chi2) / max(richer.chi2 / max(richer.dof, 1), 1)
    return _sound(richer) and gain > (_WORTHWHILE if _sound(simpler) else 0)


def _with_one_more(lifetimes: list[float]) -> Iterator[list[float]]:
    """A longer lifetime than all, one in each gap, and the shortest split in two."""
    yield [*lifetimes, 5 * lifetimes[-1]]
    for short, long in pairwise(lifetimes):
        yield sorted([*lifetimes, (short * long) ** 0.5])
    yield [0.5 * lifetimes[0], 1.1 * lifetimes[0], *lifetimes[1:]]


def _fwhm(model: Model) -> float:
    return float(np.average(values(model.resolution.fwhm), weights=model.resolution.intensities))


def _coarse(window: Window, model: Model) -> Window:
    """Bins that widen with time: a hundred or two hold all that thousands of channels say of the decays."""
    time_zero, fwhm = model.time_zero.value, _fwhm(model) / window.channel_width
    size, starts = len(window.counts), [0]
    while starts[-1] < size:
        starts.append(starts[-1] + max(1, int(fwhm / 8), int((window.edges[starts[-1]] - time_zero) / 20)))
    starts[-1] = size
    if len(starts) < 40:
        return window
    return Window(window.edges[starts], np.add.reduceat(window.counts, starts[:-1]), window.channel_width)


def _decay_time(window: Window, model: Model) -> float:
    """A single lifetime in ns, from the median time of the counts above the background."""
    bins = np.diff(window.edges)
    net = np.cumsum(window.counts - bins * (window.counts / bins)[len(bins) // 2 :].min())
    median = window.edges[1 + np.argmax(net >= net[-1] / 2)] - max(model.time_zero.value, window.edges[0])
    return max(float(median) * window.channel_width / 0.7, _fwhm(model) / 2)
