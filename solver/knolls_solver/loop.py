"""The Levenberg-Marquardt loop: a Jacobian, a verdict, trial steps until one is lower, and again."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from knolls_solver import noise
from knolls_solver.convergence import distance, lost_in_noise, stalled_at_minimum
from knolls_solver.curvature import Bend, Stiffness
from knolls_solver.differences import Differences, Slopes, Stencil
from knolls_solver.ledger import Asking, Ledger
from knolls_solver.linear import Linearisation, reduce
from knolls_solver.local import Local
from knolls_solver.objective import Objective, Point
from knolls_solver.plateau import leave_plateau
from knolls_solver.problem import Matrix, ModelError, Request, Settings, Vector
from knolls_solver.rules import StepRule
from knolls_solver.stepping import Scales
from knolls_solver.trials import Outcome, Trial, attempt, progress
from knolls_solver.tune import K

_SAME = 1e-5
"""A Jacobian still holds after a step of this share of the lengths over which it changes."""


class Ending(NamedTuple):
    converged: bool
    message: str


class Loop:
    def __init__(self, objective: Objective, settings: Settings, rule: StepRule, ledger: Ledger) -> None:
        self.objective, self.ledger = objective, ledger
        self._settings, self._rule = settings, rule
        self.scales = Scales(objective)
        self._differences = Differences(objective, ledger, self.scales)
        self._stiffness = Stiffness()
        self.here: Point | None = None
        self.slopes: Slopes | None = None
        """The Jacobian at `here`, and never at an earlier point."""
        self.iterations = 0
        self.width = 1
        """Of the latest round."""
        self._stencil: Stencil | None = None
        self._wary = False
        """Whether one-sided differences have proved too rough for this model."""
        self._careful = False
        self._last_gain = math.inf
        self._flat_gain = math.inf

    def run(self) -> Asking[Ending]:
        here = yield from self._start()
        if not len(self.objective.free):
            return Ending(True, "Converged: every parameter is fixed.")
        before: Local | None = None
        while True:
            local = yield from self._linearise(here)
            if isinstance(local, Ending):
                return local
            assert self.slopes is not None
            careful = self.slopes.careful
            reason = self._negligible(local)
            if reason and (local.linear.rank < len(local.blurred) or local.blurred.any()):
                unit = local.rescaled()
                if not (reason := self._negligible(unit)):
                    local = unit
            if not reason:
                if self.iterations == self._settings.max_iterations:
                    return Ending(False, f"Stopped after {self.iterations} iterations.")
                if before is not None and before.here is not here and before.design is not local.design:
                    self._stiffness.learn(local, before)
                else:
                    before = None
                there = yield from self._descend(local, before)
                if there is not None:
                    here, before = there, local
                    self.iterations += 1
                    continue
            if not careful:
                self._careful, self.slopes, self._stencil = True, None, None
                self._wary = self._wary or self._distance(local) > 1
                self._rule.restart()
                continue
            if not reason:
                if self._measure_due(here):
                    yield from self._measure(local)
                    if self.scales.noise > 3 * local.noise:
                        self.slopes = self.slopes if self.slopes.blur is None else None
                        self._rule.restart()
                        continue
                if not stalled_at_minimum(local):
                    return Ending(False, self._stuck())
                reason = "no step lowers chi2, and the gradient vanishes"
            there = yield from leave_plateau(local, self.scales.sizes(here.parameters), self.ledger)
            if there is None:
                if not local.design.any() and here.chi2:
                    return Ending(False, "Stopped: no parameter changes the model here. Try another start.")
                return Ending(True, f"Converged: {reason}.")
            here, before = self._move(there), None
            self._careful = self._wary = False
            self._rule.restart()

    def _start(self) -> Asking[Point]:
        objective, analytic = self.objective, self.objective.problem.analytic
        start = objective.seen(objective.start)
        if start not in self.ledger and not analytic and len(objective.free):
            self._stencil = self._differences.plan(start, False)
        ahead = self._stencil.requests if self._stencil else []
        yield from self.ledger.fetch([Request(start, analytic)], lambda width: ahead)
        answer = self.ledger[start]
        self.here = objective.point(start, answer)
        if self.here.chi2 == np.inf:
            raise ModelError(objective.failure(answer))
        return self.here

    def _linearise(self, here: Point) -> Asking[Local | Ending]:
        objective = self.objective
        if self.slopes is None and here.evaluation.jacobian is not None and objective.problem.analytic:
            self.slopes = Slopes(here.evaluation.jacobian, None, True)
        design = None if self.slopes is None else objective.design(self.slopes.jacobian)
        if design is None or not np.isfinite(design).all():
            self.slopes = None
            stencil = self._stencil or self._differences.plan(here.parameters, self._careful)
            slopes = yield from self._differences.take(here, stencil)
            design = objective.design(slopes.jacobian)
            if len(broken := np.flatnonzero(~np.isfinite(design).all(axis=0))):
                name = objective.names[objective.free[broken[0]]]
                cause = self.ledger.error or "It returned NaN or infinity."
                return Ending(False, f"Stopped: the model fails at every small change of {name}. {cause}")
            self.slopes = slopes
        assert self.slopes is not None
        self._stencil = None
        self.ledger.trim()
        reduced = reduce(design, here.residuals)
        blur = self.slopes.blur
        self.scales.visit(here, reduced.norms if blur is None else np.where(blur < 1, reduced.norms, 0))
        return Local(objective, here, design, reduced, blur, self.scales.noise, self._scale(here))

    def _scale(self, here: Point) -> Vector:
        scales = self.scales
        if self._rule.plain:
            return np.ones(len(scales.norms))
        whole = np.where(scales.norms > 0, scales.magnitude / scales.norms, np.inf)
        whole[whole == 0] = np.inf
        values = np.abs(here.parameters[self.objective.free])
        return np.minimum(np.maximum(values, np.minimum(K.floor * whole, scales.typical)), K.cap * whole)

    def _distance(self, local: Local) -> float:
        sizes = np.maximum(np.abs(local.here.parameters[self.objective.free]), 1e-3 * self.scales.typical)
        return distance(local, sizes, self._settings.tolerance)

    def _negligible(self, local: Local) -> str:
        if self._distance(local) <= 1:
            return "the step that is left is negligible"
        return "the step that is left is within the model's noise" if lost_in_noise(local) else ""

    def _descend(self, local: Local, before: Local | None) -> Asking[Point | None]:
        """A lower point, or None if steps have shrunk to nothing."""
        here, rule = local.here, self._rule
        bend = Bend(local, None if rule.plain else before)
        linear = local.linear if rule.plain else self._stiffness.stiffened(local)
        rate = min((local.gain / self._last_gain) ** 0.5, 1.0) if self._last_gain else 1.0
        self._last_gain = local.gain
        left = self._distance(local) * rate

        def plan(trial: Trial) -> Stencil:
            return self._differences.plan(trial.point, self._ending(local, trial, left, rate))

        for _ in range(60):
            trials = self._trials(local, linear, bend)
            first = next(trials)
            gain = linear.gain(first.step)
            flat = gain <= 3 * local.flutter
            if flat and (first.damping or not gain < 0.7 * self._flat_gain):
                if linear is local.linear:
                    return None
                linear = local.linear
                rule.restart()
                continue
            if np.array_equal(first.point, here.parameters):
                return None
            analytic = self.slopes is not None and self.slopes.blur is None
            outcome = yield from attempt(local, first, trials, None if analytic else plan, self.ledger)
            trial, there = outcome.trial, outcome.there
            fall = here.chi2 - there.chi2
            if flat and fall > -2 * local.flutter:
                self._flat_gain = gain
                return self._accept(local, outcome, left, rate)
            rule.update(linear, trial.step, fall)
            if fall > 0:
                self._flat_gain = math.inf
                there = self._accept(local, outcome, left, rate)
                if not (analytic or rule.plain or self.slopes):
                    there = yield from self._coast(local, there)
                return there
            if not rule.plain:
                bend.learn(there)
            self.ledger.trim()
        return None

    def _trials(self, local: Local, linear: Linearisation, bend: Bend | None) -> Iterator[Trial]:
        objective, x = self.objective, local.here.parameters
        for damping in self._rule.dampings(linear):
            step = bent = local.step(damping, linear)
            if bend is not None:
                bent = step + bend.correction(step, damping)
                if objective.bounded:
                    pinned = (step <= local.below) | (step >= local.above)
                    if (bent != step)[pinned].any() or ((bent < local.below) | (bent > local.above)).any():
                        bent = step
            yield Trial(step, objective.moved(x, bent), damping)

    def _ending(self, local: Local, trial: Trial, left: float, rate: float) -> bool:
        """Whether the Jacobian after a trial should be two-sided, since it may be the last."""
        if self._wary:
            return True
        if trial.damping:
            return False
        reach = float(np.abs(trial.step / self.scales.lengths(local.here.parameters)).max())
        if 2 * len(trial.step) + 4 <= self.width:
            return local.gain < 0.1 * local.variance or reach < 1e-3
        return reach * rate < _SAME and (left * rate <= 1 or local.gain > 0.99 * local.here.chi2)

    def _accept(self, local: Local, outcome: Outcome, left: float, rate: float) -> Point:
        there, slopes = outcome.there, self.slopes
        assert slopes is not None
        self._careful = self._ending(local, outcome.trial, left, rate)
        self._move(there)
        self._stencil = outcome.stencil
        if slopes.careful and slopes.blur is not None and not outcome.trial.damping:
            step = (there.parameters - local.here.parameters)[self.objective.free]
            near = (np.abs(step) <= _SAME * self.scales.lengths(there.parameters)).all()
            ready = outcome.stencil and all(r.point in self.ledger for r in outcome.stencil.requests)
            if near and not ready and left * (there.chi2 / local.here.chi2) ** 0.5 <= 1:
                self.slopes = slopes
        return there

    def _move(self, there: Point) -> Point:
        self.here, self.slopes, self._stencil = there, None, None
        return there

    def _coast(self, local: Local, there: Point) -> Asking[Point]:
        """Go on with Broyden's updates, while that gains more for its time than a new Jacobian would."""
        objective, rule = self.objective, self._rule
        missing = len(objective.free)
        if self._stencil is not None:
            missing = sum(request.point not in self.ledger for request in self._stencil.requests)
        if math.ceil(missing / self.width) < K.waves:
            return there
        cost = 1 + math.ceil(len(objective.free) / self.width)
        pace = K.stale * math.log(local.here.chi2 / max(there.chi2, 1e-300)) / cost
        design: Matrix = local.design.copy()
        weight = K.broyden
        while there.chi2 > 0:
            step = (there.parameters - local.here.parameters)[objective.free]
            dual = step / local.linear.scale**2
            missed = local.here.residuals - there.residuals - design @ step
            design += np.outer(weight * missed, dual / (dual @ step))
            if not np.isfinite(design).all():
                break
            weight = 1.0
            reduced = reduce(design, there.residuals)
            local = Local(objective, there, design, reduced, local.blur, local.noise, self._scale(there))
            trials = self._trials(local, local.linear, None)
            first = next(trials)
            gain = local.linear.gain(first.step)
            if (
                gain < -there.chi2 * math.expm1(-pace)
                or gain < 10 * local.flutter
                or self._distance(local) <= 1
            ):
                break
            outcome = yield from attempt(local, first, trials, None, self.ledger)
            fall = there.chi2 - outcome.there.chi2
            if not fall > 0:
                break
            if fall > 0.75 * gain:
                rule.update(local.linear, outcome.trial.step, fall)
            there = self._move(outcome.there)
            if fall < -local.here.chi2 * math.expm1(-pace):
                break
        return there

    def _measure_due(self, here: Point) -> bool:
        return self.scales.measured_at is not here.parameters

    def _measure(self, local: Local) -> Asking[None]:
        objective, here = self.objective, local.here
        probes = noise.probes(objective, here.parameters, 3 * self.scales.spacing(here.parameters))
        yield from self.ledger.fetch([Request(point) for point in probes])
        probed = [objective.point(point, self.ledger[point]) for point in probes]
        heard = noise.sample(objective, here, probed, local.design)
        self.scales.hear(here.parameters, max(heard, local.noise))

    def _stuck(self) -> str:
        message = "Stopped: no step lowers chi2, though the derivatives say that this is not a minimum."
        if self.ledger.error:
            return f"{message} The model failed at trial points: {self.ledger.error}"
        if self.objective.problem.analytic:
            return f"{message} Check the model's Jacobian."
        return f"{message} The model may jump, or fail, near this point."
