"""From a Jacobian to the next point: trial steps until one is good, and then more while they are cheap."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from knolls_solver.bounded import on_grid, within
from knolls_solver.convergence import distance, noise_level, one_sided_suffices
from knolls_solver.curvature import Bend, Stiffness
from knolls_solver.differences import Differences, Slopes, Stencil
from knolls_solver.ledger import Asking, Ledger
from knolls_solver.linear import Linearisation, length, reduce
from knolls_solver.local import SIGNIFICANT, Local
from knolls_solver.objective import Point
from knolls_solver.position import Position
from knolls_solver.problem import Vector
from knolls_solver.rules import StepRule
from knolls_solver.stepping import Scales
from knolls_solver.trials import Outcome, Trial, assess, attempt, choose

_SAME = 1e-5
"""A Jacobian still holds after a step of this share of the lengths over which it changes."""
_CHORDS = 2
"""How often a trial that left the valley's floor is mended, before a new Jacobian is taken there."""
_KEPT = 0.1
"""The share of its value that a damped step leaves a parameter on its way to 0."""
_FREED = 0.05
"""Below this share of its start, it may cross."""
_BENT = 0.01
"""The model counts as straight as far as the linear one misses only this share of its change."""
_COASTS = 3
"""Updates last at most the time of so many iterations: one poor step sets a pace that any crawl beats."""
_TRUSTED = 3
_TRIES = 60
_DOUBTFUL_TRIES = 10
"""After so many failed rounds, a Jacobian that could be better is to blame."""

_Plan = Callable[[Trial], Stencil]


class Descent:
    def __init__(
        self, position: Position, scales: Scales, ledger: Ledger, rule: StepRule, tolerance: float
    ) -> None:
        self._position, self._scales, self._ledger = position, scales, ledger
        self._rule, self._tolerance = rule, tolerance
        self._differences = Differences(scales.objective, ledger, scales)
        self._stiffness = Stiffness()
        self.wary = False
        """Whether one-sided differences have proved too rough for this model."""
        self.careful = False
        """Whether the next Jacobian should be two-sided."""
        self.hopeful = False
        """Whether a trial from the latest Jacobian failed only because the valley bends."""
        self._before: Local | None = None
        self._last_gain = self._flat_gain = math.inf
        self._idle = 0
        """The steps too small for chi2 to judge that did not shorten the one that is left."""
        self._nearest: tuple[Point, Slopes | None] | None = None
        self._was_careful = False
        self._rate = 1.0
        """The factor by which the last step cut the distance to the minimum."""
        self._leap = math.inf
        """The scaled length of the step that left the lowest point."""

    def restart(self, moved: bool = False) -> None:
        """Go on with a better Jacobian, or from a point that no step led to."""
        self._rule.restart()
        self._flat_gain, self._idle = math.inf, 0
        if self._scales.rough:
            self._stiffness, self._before = Stiffness(), None  # The noise may have passed for curvature.
        if moved:
            self._before = None
            self.careful = self.wary = self.wary and self._scales.rough

    def retreat(self) -> None:
        self._position.retreat()
        self._before = None
        self._rule.restart(0.3 * self._leap)

    def step(self, local: Local, may_leap: bool) -> Asking[bool]:
        """Move the position; or leave it, and return False, if steps have shrunk to nothing."""
        position, rule, here = self._position, self._rule, local.here
        may_leap = may_leap and position.may_leap and not rule.plain
        if self._before and self._before.deficient and not self._was_careful and not local.deficient:
            self.wary |= self._scales.rough and position.slopes is not None and position.slopes.careful
        linear, bend = self._curved(local)
        self._rate = min((local.gain / self._last_gain) ** 0.5, 1.0) if self._last_gain else 1.0
        self._last_gain, self.hopeful = local.gain, False
        self._widen(local, linear)
        plan = None if local.blur is None else self._planner(local)
        assert position.slopes is not None
        if position.slopes.careful and not self._was_careful:
            self._flat_gain = math.inf
        self._was_careful = position.slopes.careful
        for _ in range(_TRIES if position.slopes.careful and not position.astray else _DOUBTFUL_TRIES):
            trials = self._trials(local, linear, bend)
            first = next(trials)
            gain = linear.gain(first.step)
            flat = gain <= SIGNIFICANT * local.flutter
            if flat and (first.damping or not (gain < 0.7 * self._flat_gain or self._patient(local))):
                if linear is local.linear:
                    return self._settle(gain)
                linear = local.linear
                rule.restart()
                continue
            if (first.point == here.parameters).all():
                return False
            outcomes = yield from self._try(local, first, trials, plan, may_leap)
            outcome = choose(local, outcomes, self._waves)
            for _ in range(_CHORDS):
                if outcome.mend is None or outcome.there.chi2 < here.chi2 or not self._waves(outcome.stencil):
                    break
                mended = outcome.trial._replace(
                    point=local.objective.moved(outcome.there.parameters, outcome.mend)
                )
                again = yield from self._try(local, mended, iter(()), plan, True)
                if not again[0].there.chi2 < outcome.there.chi2:
                    outcome = outcome._replace(promise=outcome.there.chi2, mend=None)
                    break
                outcome = again[0]
            fall = here.chi2 - outcome.promise
            if flat and fall > -2 * local.flutter:
                self._idle = 0 if gain < 0.7 * self._flat_gain else self._idle + 1
                if gain < self._flat_gain:
                    self._flat_gain, self._nearest = gain, position.best
                self._accept(local, outcome, outcomes)
                return True
            rule.update(linear, outcome.trial.step, fall)
            if fall > 0:
                self._flat_gain = math.inf
                self._accept(local, outcome, outcomes)
                if not (plan is None or rule.plain or position.slopes or position.astray):
                    yield from self._coast(local)
                return True
            if bend is not None:
                bend.learn(outcome.there)
            self._ledger.trim()
        return False

    def _patient(self, local: Local) -> bool:
        """Derivatives see through noise better than chi2 does, so they get a few steps on trust."""
        rough = self._was_careful and self._scales.rough
        return rough and self._idle < _TRUSTED and noise_level(local) > SIGNIFICANT

    def _settle(self, gain: float) -> bool:
        """If those steps led astray, go back to the point that was nearest to the minimum."""
        nearest, self._nearest = self._nearest, None
        if nearest is None or not self._idle or gain <= self._flat_gain:
            return False
        self._position.move(nearest[0], flutter=math.inf)
        self._position.slopes, self._idle, self._before = nearest[1], _TRUSTED, None
        return True

    def _curved(self, local: Local) -> tuple[Linearisation, Bend | None]:
        """The linear problem and the bend of its steps, with what the last Jacobian adds to this one."""
        before = self._before
        if self._rule.plain:
            return local.linear, None
        if before is None or before.here is local.here or before.design is local.design:
            return local.linear, Bend(local, None)
        self._stiffness.learn(local, before)
        return self._stiffness.stiffened(local), Bend(local, before)

    def _widen(self, local: Local, linear: Linearisation) -> None:
        """A step too short to change chi2 can neither succeed nor fail."""
        wanted = 100 * local.flutter
        for _ in range(0 if self._rule.plain else 20):
            damping = next(self._rule.dampings(linear))
            if not damping or (gain := linear.gain(step := local.step(damping, linear))) >= wanted:
                return
            wider = length(step / linear.scale) * 2 * wanted / max(gain, 1e-20 * wanted)
            self._rule.restart(min(wider, length(linear.components())))

    def _trials(self, local: Local, linear: Linearisation, bend: Bend | None) -> Iterator[Trial]:
        objective, x = local.objective, local.here.parameters
        for damping in self._rule.dampings(linear):
            step = bent = self._signed(local, linear, damping)
            if bend is not None:
                bent = bend.bent(linear, step, damping)
            if objective.problem.quantize is not None:
                bent = on_grid(objective, x, linear, damping, bent)
            yield Trial(step, objective.moved(x, bent), damping)

    def _signed(self, local: Local, linear: Linearisation, damping: float) -> Vector:
        """A start's sign is knowledge too: damped steps take a parameter near to 0 before they cross it."""
        step = local.step(damping, linear)
        if self._rule.plain or not damping:
            return step
        objective = local.objective
        values, start = local.here.parameters[objective.free], objective.start[objective.free]
        limits = -(1 - _KEPT) * values
        guarded = (values * start > _FREED * start**2) & (start != 0)
        guarded &= np.abs(values) * local.reduced.norms > 1e-3 * local.here.chi2**0.5
        if not (guarded & (step * values < limits * values)).any():
            return step
        below = np.where(guarded & (values > 0), np.maximum(local.below, limits), local.below)
        above = np.where(guarded & (values < 0), np.minimum(local.above, limits), local.above)
        held = within(linear, damping, linear.step(damping), below, above)
        if length(held / linear.scale) < 1.2 * length(step / linear.scale):
            return held
        return step * float((limits / step)[guarded & (step * values < 0)].min())

    def _try(
        self, local: Local, first: Trial, others: Iterator[Trial], plan: _Plan | None, may_leap: bool
    ) -> Asking[list[Outcome]]:
        outcomes = yield from attempt(local, first, others, plan, self._ledger)
        if self._rule.plain:
            return outcomes
        assessed = [assess(local, outcome) for outcome in outcomes]
        if self._position.astray:
            assessed = [
                a if a.there.chi2 < local.here.chi2 else o for a, o in zip(assessed, outcomes, strict=True)
            ]
        self.hopeful |= any(outcome.mend is not None for outcome in assessed)
        return assessed if may_leap else outcomes

    def _straight(self, local: Local, outcome: Outcome) -> Vector | float:
        """A damped step that the linear model foresaw closely vouches for a far longer one like it."""
        if not outcome.trial.damping:
            return 0.0
        change = local.design @ outcome.trial.step
        missed = length(local.here.residuals - outcome.there.residuals - change)
        growth = (_BENT * length(change) / (missed + 1e-300)) ** 0.5
        return min(growth, 1e3) * np.abs(outcome.trial.step) if growth > 2 else 0.0

    def _waves(self, stencil: Stencil | None) -> int:
        """How many times all workers must run to finish a Jacobian."""
        ledger, objective = self._ledger, self._scales.objective
        if objective.problem.analytic:
            return 0
        if stencil is None:
            return math.ceil(len(objective.free) / ledger.width)
        return math.ceil(sum(request.point not in ledger for request in stencil.requests) / ledger.width)

    def _planner(self, local: Local) -> _Plan:
        return lambda trial: self._differences.plan(trial.point, self._two_sided(local, trial))

    def _two_sided(self, local: Local, trial: Trial) -> bool:
        """Whether the Jacobian after a trial should be two-sided, since it may be the last."""
        if self.wary:
            return True
        assert self._position.slopes is not None
        if trial.damping or (
            not self._position.slopes.careful and one_sided_suffices(local, self._scales, 0.5)
        ):
            return False
        reach = float(np.abs(trial.step / self._scales.lengths(local.here.parameters)).max())
        if 2 * len(trial.step) + 1 <= self._ledger.width:
            return local.gain < local.variance or reach < 1e-2
        rate = self._rate or min(reach, 1.0)  # A first step is taken to be as curved as it is long.
        left = distance(local, self._tolerance) * rate**2
        return reach * rate < _SAME and (left <= 1 or local.exact)

    def _accept(self, local: Local, outcome: Outcome, outcomes: list[Outcome]) -> None:
        position, there, slopes = self._position, outcome.there, self._position.slopes
        assert slopes is not None
        self._before, self._scales.straight = local, self._straight(local, outcome)
        self.careful = local.blur is not None and self._two_sided(local, outcome.trial)
        if not position.astray:
            self._leap = length(outcome.trial.step / local.linear.scale)
        position.move(there, outcome.stencil, 2 * local.flutter)
        for other in outcomes:
            position.notice(other.there, 2 * local.flutter)
        if local.blur is None or outcome.trial.damping or not self._waves(outcome.stencil):
            return
        step = (there.parameters - local.here.parameters)[local.objective.free]
        left = distance(local, self._tolerance) * self._rate * (there.chi2 / local.here.chi2) ** 0.5
        near = (np.abs(step) <= _SAME * self._scales.lengths(there.parameters)).all()
        if near and left <= 1 and (slopes.careful or one_sided_suffices(local, self._scales)):
            position.slopes, position.stale = slopes, True

    def _coast(self, local: Local) -> Asking[None]:
        """Go on with Broyden's updates, while that gains more for its time than a new Jacobian would."""
        position, objective, there = self._position, local.objective, self._position.here
        if self._waves(position.stencil) < 2 or not there.chi2:
            return
        pace = math.log(local.here.chi2 / there.chi2) / (1 + self._waves(None))
        design = local.design.copy(order="F")
        weight = 2.0  # The change of slope over a step is twice what its chord shows.
        for _ in range(_COASTS * (1 + self._waves(None))):
            if not (there.chi2 and pace > 0):
                return
            step = (there.parameters - local.here.parameters)[objective.free]
            dual = step / local.linear.scale**2
            dual /= dual @ step
            missed = weight * (local.here.residuals - there.residuals - design @ step)
            if not np.isfinite(dual).all():
                return
            for column, share in zip(design.T, dual, strict=True):
                column += share * missed
            weight, units = 1.0, self._scales.units(there.parameters)
            local = Local(
                objective, there, design, reduce(design, there.residuals), local.blur, local.noise, units
            )
            trials = self._trials(local, local.linear, None)
            first = next(trials)
            gain, wanted = local.linear.gain(first.step), -there.chi2 * math.expm1(-pace)
            if gain < max(wanted, 10 * local.flutter) or distance(local, self._tolerance) <= 1:
                return
            outcomes = yield from attempt(local, first, trials, None, self._ledger)
            outcome = min(outcomes, key=lambda outcome: outcome.there.chi2)
            fall = there.chi2 - outcome.there.chi2
            if not fall > 0:
                return
            if fall > 0.75 * gain and outcome.trial.damping:
                self._rule.update(local.linear, outcome.trial.step, fall)
            self._scales.straight = self._straight(local, outcome)
            position.move(there := outcome.there)
            if fall < wanted:
                return
