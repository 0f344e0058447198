"""The course of an analysis: a first cycle, the source correction, and a second cycle with smoothed weights.

The first cycle takes the counts for their variances, the second the first one's model. Repeating the second
until the model is its own variance solves the equations of Poisson maximum likelihood.
"""

from dataclasses import dataclass, replace

import numpy as np

from knolls_models.pals.cycle import AMPLE, FINE, NEAR, ROUGH, Cycle, fit_cycle
from knolls_models.pals.guess import MOST_GAUSSIANS, guess_again
from knolls_models.pals.lineshape import Curves
from knolls_models.pals.model import Model, Window
from knolls_models.pals.plan import Plan, make_plan
from knolls_models.pals.settings import SHARP, Components, Range, Settings, Value
from knolls_models.pals.starts import CLOSE, in_start_order, scattered
from knolls_solver.problem import Matrix, Vector
from knolls_solver.problem import Settings as Effort

LOW_COUNTS = 20.0
"""Counts as variances pull a fit down by about one count a channel, which below this many is above 5 %."""
_SETTLED = 1e-5
"""Reweighting ends when it moves the model by less than this in chi2."""
_MAX_REWEIGHTINGS = 50


@dataclass(frozen=True, eq=False)
class Analysis:
    plan: Plan
    settings: Settings
    poisson: bool
    low_counts: bool
    attempt: int
    first: Cycle
    second_start: Model
    final: Cycle
    source_areas: Vector
    expected: Vector
    """The whole model in the fit range, with the source in it."""
    variances: Vector
    evaluations: int
    failure: str
    """Why the analysis has not converged; empty if it has."""
    restarted: bool = False
    """Whether the given start led nowhere, and gave way to a guessed one."""

    @property
    def sound(self) -> bool:
        return not self.failure and self.final.physical

    @property
    def deviance(self) -> float:
        counts = self.plan.window.counts
        expected = np.maximum(self.expected, min(float(self.variances.min()), 1.0) / 10)
        ratios = np.where(counts > 0, counts / expected, 1)
        return 2 * float((expected - counts).sum() + counts @ np.log(ratios))

    def source(self, span: Range) -> Vector:
        return _source(self.plan, self.settings, self.first.model, self.source_areas, span)

    def components(self) -> Matrix:
        """The counts of each component in the fit range."""
        window = self.plan.window
        curves = Curves(window.edges, self.final.model.shape(window.channel_width))
        return curves.values * self.final.areas[:, None]


def analyse(plan: Plan, settings: Settings, attempt: int = 0) -> Analysis:
    """Attempt 0 starts where the plan does, and each later one from its own scattered values."""
    given = _from(scattered(plan.start, attempt), plan, settings, attempt)
    if attempt:
        return given
    if given.failure and settings.components:
        guessed = _from(guess_again(plan.window, plan.start), plan, settings, attempt)
        spent = given.evaluations + guessed.evaluations
        if not guessed.failure and guessed.deviance < given.deviance:
            return replace(guessed, evaluations=spent, restarted=True)
        given = replace(given, evaluations=spent)
    if not given.sound and settings.resolution is None and settings.gaussians is None:
        # A component that one guessed resolution has no use for may be well placed under another.
        for count in sorted(set(range(1, MOST_GAUSSIANS + 1)) - {len(plan.start.resolution.fwhm)}):
            other = make_plan(plan.channels.spectrum, settings._replace(gaussians=count))
            found = _from(other.start, other, settings, attempt)
            if found.sound and found.deviance < given.deviance + CLOSE:
                return found
    return given


def _from(start: Model, plan: Plan, settings: Settings, attempt: int) -> Analysis:
    window = plan.window
    level = _lowest_level(window.counts)
    low_counts = level < LOW_COUNTS
    poisson = low_counts if settings.poisson is None else settings.poisson
    # Where the model dips to 0 or below, one count must not outweigh the rest.
    floor = min(max(level / 4, 1 / len(window.counts)), 1.0)

    first_effort, effort = _efforts(settings)
    first = fit_cycle(window, np.maximum(window.counts, 1), start, first_effort)
    evaluations, settled = first.evaluations, True
    if poisson and settings.source:
        first, _, spent, settled = _reweighted(
            window, 0 * window.counts, first.calculated, first.model, floor, effort
        )
        evaluations += spent

    source_areas = np.array(settings.source.intensities if settings.source else [])
    source_areas = source_areas * (settings.source.total / 1e4 * first.areas.sum() if settings.source else 0)
    source = _source(plan, settings, first.model, source_areas, plan.fit_range)
    second, smoothed = first.ahead() if first.converged else (start, first.calculated)
    if settings.second_components:
        renewed = scattered(start._replace(components=settings.second_components), attempt)
        second = second._replace(components=renewed.components)
    if settings.second_time_zero:
        second = second._replace(time_zero=settings.second_time_zero)
    if second.area and settings.fixed_area_range:
        taken = _source(plan, settings, first.model, source_areas, settings.fixed_area_range).sum()
        second = second._replace(area=second.area._replace(counts=second.area.counts - taken))

    final, variances, spent, done = _reweighted(
        window, source, smoothed, second, floor, effort, once=not poisson
    )
    if (ordered := in_start_order(final.model, _template(plan, settings))) != final.model:
        final = fit_cycle(window._replace(counts=window.counts - source), variances, ordered)
        spent += final.evaluations

    failure = ""
    if not final.converged:
        failure = final.message
    elif not (settled and done):
        failure = "The Poisson weights did not settle. Use fewer components, or fix the background."
    elif settings.source and not first.converged:
        failure = f"The source correction rests on a first cycle that did not converge. {first.message}"
    return Analysis(
        plan=plan,
        settings=settings,
        poisson=poisson,
        low_counts=low_counts,
        attempt=attempt,
        first=first,
        second_start=second,
        final=final,
        source_areas=source_areas,
        expected=final.calculated + source,
        variances=variances,
        evaluations=evaluations + spent,
        failure=failure,
    )


def _efforts(settings: Settings) -> tuple[Effort, Effort]:
    """Of the two cycles. Where PALSfit's are asked for, or both are reported, they go to its last digit."""
    if settings.two_models:
        return FINE, FINE
    return (ROUGH, FINE) if settings.poisson is False else (NEAR, AMPLE)


def _reweighted(
    window: Window,
    source: Vector,
    expected: Vector,
    model: Model,
    floor: float,
    effort: Effort,
    once: bool = False,
) -> tuple[Cycle, Vector, int, bool]:
    """Fit the counts less the source. Gives the cycle, its variances, its evaluations, and if it settled."""
    corrected, evaluations = window._replace(counts=window.counts - source), 0
    variances, share, last = np.maximum(expected, floor), 1.0, np.inf
    for done in range(_MAX_REWEIGHTINGS):
        cycle = fit_cycle(corrected, variances, model, effort if once or done else ROUGH)
        model, evaluations = cycle.model, evaluations + cycle.evaluations
        change = np.maximum(cycle.calculated + source, floor) - variances
        moved = float(change @ (change / variances))
        if once or (done and moved < _SETTLED) or not cycle.converged:
            return cycle, variances, evaluations, True
        share, last = share / 2 if moved > last / 2 and share > 0.2 else share, moved
        variances = variances + share * change
    return cycle, variances, evaluations, False


def _lowest_level(counts: Vector) -> float:
    """The mean count in the emptiest sixteenth of the channels."""
    size = max(len(counts) // 16, 1)
    return float(counts[len(counts) % size :].reshape(-1, size).mean(axis=1).min())


def _template(plan: Plan, settings: Settings) -> Model:
    return plan.start._replace(components=settings.second_components or plan.start.components)


def _source(plan: Plan, settings: Settings, model: Model, areas: Vector, span: Range) -> Vector:
    """The source's counts in some channels, at the model's time-zero and resolution."""
    source, edges = settings.source, plan.channels.edges(span)
    if source is None or len(edges) < 2:
        return np.zeros(max(len(edges) - 1, 0))
    sigmas = tuple(Value(sigma, fixed=True) if sigma else SHARP for sigma in source.sigmas)
    components = Components.free(source.lifetimes)._replace(sigmas=sigmas)
    shape = model._replace(components=components).shape(plan.window.channel_width)
    return areas @ Curves(edges, shape).values
