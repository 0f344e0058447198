"""The Levenberg-Marquardt loop: a Jacobian, a verdict, a step, and again."""

from typing import NamedTuple

import numpy as np

from knolls_solver.convergence import Judge, distance, murky, noise_level, one_sided_suffices, too_coarse
from knolls_solver.descent import Descent
from knolls_solver.differences import Differences, Slopes
from knolls_solver.ledger import Asking, Ledger
from knolls_solver.linear import EPSILON, Reduced, reduce
from knolls_solver.local import SIGNIFICANT, Local
from knolls_solver.noise import Survey, probes
from knolls_solver.objective import Objective, Point
from knolls_solver.plateau import leave_plateau
from knolls_solver.position import STRIDES, Position
from knolls_solver.problem import Matrix, ModelError, Request, Settings
from knolls_solver.rules import StepRule, TrustRegion
from knolls_solver.sharpening import sharpen
from knolls_solver.stepping import Scales
from knolls_solver.trials import dare
from knolls_solver.twins import cancel, separate

_MOST_ITERATIONS = 1000
"""Where no budget is given."""
_CAUTIOUS = 0.3
"""The largest radius of a second search."""
_NUDGES = 3
"""How often a search moves off a plateau for a slight gain. From a saddle, once is enough."""
_RUNAWAY = 100.0
"""The growth beyond its start at which a loose parameter is taken to be on its way to infinity."""


class Ending(NamedTuple):
    converged: bool
    message: str
    reduced: Reduced | None = None
    """Of the last Jacobian, if that is at hand."""
    suspect: bool = False
    """Whether another way from the start may well end lower."""
    flat: Local | None = None
    """The end, if some direction has no slope there."""


class Loop:
    position: Position

    def __init__(self, objective: Objective, settings: Settings, rule: StepRule, ledger: Ledger) -> None:
        self.objective, self.ledger, self._rule = objective, ledger, rule
        self.scales = Scales(objective)
        self._tolerance, self._typical = settings.tolerance, self.scales.typical
        self._first: tuple[Point, Slopes | None] | None = None
        self._determined = False
        """Whether any Jacobian has had full rank."""
        usual = max(_MOST_ITERATIONS, settings.max_evaluations or 0)
        self._limit = usual if settings.max_iterations is None else settings.max_iterations
        self.started = False
        """Whether there is a position yet."""
        self.iterations = 0

    @property
    def best(self) -> tuple[Point, Slopes | None]:
        """The lowest point so far, and its Jacobian if that is known."""
        best = self.position.best
        return self._first if self._first and self._first[0].chi2 < best[0].chi2 else best

    def run(self, known: Slopes | None) -> Asking[Ending]:
        """`known` is a Jacobian at the start."""
        yield from self._start(known)
        if not len(self.objective.free):
            return Ending(True, "Converged: every parameter is fixed.")
        start, stencil = self.position.here, self.position.stencil
        ending = yield from self._search(self._rule, True)
        if self._rule.plain:
            return ending
        if ending.suspect:
            # A long step may have crossed into a valley that leads nowhere. Short ones follow the slope.
            ending = yield from self._retry(ending, Position(start, None, stencil))
        if ending.flat and (apart := (yield from separate(ending.flat, self.scales.magnitude, self.ledger))):
            ending = yield from self._retry(ending, Position(apart, None, None))
        return ending

    def _retry(self, ending: Ending, position: Position) -> Asking[Ending]:
        """Search again, with short steps. The lower end counts."""
        first = self.position, self.scales
        self._first, self.position = self.position.best, position
        self.scales = Scales(self.objective)
        again = yield from self._search(TrustRegion(_CAUTIOUS), False)
        level, self._first = self._first[0].chi2, None
        if self.position.best[0].chi2 < level * (
            1 + 1e-6 if again.converged > ending.converged else 1 - 1e-6
        ):
            return again
        self.position, self.scales = first
        return ending

    def _search(self, rule: StepRule, may_leap: bool) -> Asking[Ending]:
        position = self.position
        self._judge = Judge(self.scales, self._tolerance)
        self._dared: tuple[Local, Slopes, str] | None = None
        """Where long steps were last tried, with the verdict there."""
        self._nudges = 0
        descent = Descent(position, self.scales, self.ledger, rule, self._tolerance)
        while True:
            if position.overdue:
                descent.retreat()
            local = yield from self._linearise(descent.careful)
            if isinstance(local, Local):
                self._determined |= not local.deficient and bool(self.scales.norms.all())
                local, reason = self._verdict(local)
                if position.stale and not reason:
                    position.slopes, position.stale = None, False
                    continue
                left = self._limit - self.iterations
                crawling = self._judge.crawling(position.best[0], local)
                if (
                    left
                    and not (reason or crawling)
                    and (yield from descent.step(local, may_leap and left > STRIDES))
                ):
                    self.iterations += 1
                    continue
            if position.astray:
                descent.retreat()
            elif isinstance(local, Ending):
                return local
            elif not (reason or left):
                return Ending(False, f"Stopped after {self.iterations} iterations.", local.reduced)
            elif ending := (yield from self._conclude(local, reason, descent)):
                return ending

    def _start(self, known: Slopes | None) -> Asking[None]:
        objective, analytic = self.objective, self.objective.problem.analytic
        start, stencil = objective.seen(objective.start), None
        if start not in self.ledger and not analytic and len(objective.free):
            stencil = Differences(objective, self.ledger, self.scales).plan(start, False)
        ahead = stencil.requests if stencil else []
        yield from self.ledger.fetch([Request(start, analytic)], lambda width: ahead)
        here = objective.point(start, self.ledger[start])
        if here.chi2 == np.inf:
            raise ModelError(objective.failure(here.evaluation))
        self.position, self.started = Position(here, known, stencil), True

    def _linearise(self, two_sided: bool) -> Asking[Local | Ending]:
        objective, position, here = self.objective, self.position, self.position.here
        slopes, position.slopes = position.slopes, None
        if slopes is None and here.evaluation.jacobian is not None and objective.problem.analytic:
            slopes = Slopes(here.evaluation.jacobian, None, True)
        local = None if slopes is None else self._local(slopes)
        if slopes is None or local is None:
            stencil = position.stencil or Differences(objective, self.ledger, self.scales).plan(
                here.parameters, two_sided
            )
            slopes = yield from Differences(objective, self.ledger, self.scales).take(here, stencil)
            self.ledger.trim()
            if (local := self._local(slopes)) is None:
                return self._broken(objective.design(slopes.jacobian))
            if slopes.careful and self.scales.rough:
                position.slopes = slopes
                slopes = yield from sharpen(local, slopes, self.scales.lengths(here.parameters), self.ledger)
                local = local if slopes is position.slopes else self._local(slopes) or local
        position.slopes, position.stencil = slopes, None
        self.ledger.trim()
        return local

    def _local(self, slopes: Slopes) -> Local | None:
        """None if the Jacobian is not finite."""
        objective, scales, here, blur = self.objective, self.scales, self.position.here, slopes.blur
        design = objective.design(slopes.jacobian)
        reduced = reduce(design, here.residuals)
        if not reduced.norms.sum() < np.inf:
            return None
        scales.visit(here, reduced.norms if blur is None else np.where(blur < 1, reduced.norms, 0))
        noise = max(scales.noise, EPSILON * scales.observed)
        units = np.ones(len(objective.free)) if self._rule.plain else scales.units(here.parameters)
        return Local(objective, here, design, reduced, blur, noise, units, slopes.sharpened)

    def _verdict(self, local: Local) -> tuple[Local, str]:
        """Why no step is worth taking, if none is; and the scaling in which to go on."""
        reason = self._judge.negligible(local)
        if reason and local.deficient:
            # The trust region's units may hide a direction.
            unit = local.rescaled()
            if not (reason := self._judge.negligible(unit)):
                return unit, ""
        return local, reason

    def _conclude(self, local: Local, reason: str, descent: Descent) -> Asking[Ending | None]:
        """The end, unless a closer look shows a way on. Without a `reason`, no step has lowered chi2."""
        position, scales, slopes = self.position, self.scales, self.position.slopes
        assert slopes is not None
        if not (slopes.careful or (reason and one_sided_suffices(local, scales))):
            descent.careful, position.slopes = True, None
            descent.wary |= scales.rough or distance(local, self._tolerance) > 1
            if not reason:
                scales.measured_at = None
            descent.restart()
            self._judge.restart()
            return None
        jumps = self.objective.free[slice(0) if slopes.jumps is None else slopes.jumps]
        settled = reason or self._judge.stalled_at_minimum(local, True)
        if (len(jumps) or not settled) and (yield from self._noisier(local)):
            position.slopes = slopes if slopes.blur is None else None
            descent.restart()
            return None
        if len(jumps):
            name = self.objective.names[jumps[0]]
            message = f"Stopped: the model jumps at this value of {name}. Bound it to one side."
            return self._doubted(local, Ending(False, message))
        if not reason and self._judge.stalled_at_minimum(local, descent.hopeful):
            reason = "no step lowers chi2, and the gradient vanishes"
        there = yield from leave_plateau(local, scales, self.ledger)
        if there and local.here.chi2 - there.chi2 < local.slight:
            self._nudges += 1
            there = there if self._nudges <= _NUDGES else None
        doubtful = not reason or (scales.rough and noise_level(local) > 1)
        lower = self._dared is None or local.here.chi2 < self._dared[0].here.chi2 - local.flutter
        if not there and doubtful and lower and not self._rule.plain:
            self._dared = local, slopes, reason
            there = None if self._judge.crawled else (yield from dare(local, scales.rough, self.ledger))
        if there:
            position.move(there)
            descent.restart(moved=True)
            return None
        if self._dared and self._dared[0].here.chi2 < local.here.chi2 and self._dared[0].gain < local.gain:
            local, slopes, reason = self._dared
            position.move(local.here, flutter=np.inf)
            position.slopes = slopes
        return self._doubted(local, self._ending(local, reason))

    def _ending(self, local: Local, reason: str) -> Ending:
        if not self.scales.norms.any() and local.here.chi2:
            return Ending(False, "Stopped: no parameter changes the model here. Try another start.")
        if name := too_coarse(local):
            return Ending(False, f"Stopped: {name} is written with too few digits. Widen its template field.")
        return Ending(True, f"Converged: {reason}.") if reason else Ending(False, self._stuck())

    def _noisier(self, local: Local) -> Asking[bool]:
        """Measure the noise here, if that is yet to be done, and say whether it is more than was thought."""
        scales, x = self.scales, local.here.parameters
        if scales.measured_at is x:
            return False
        assert self.position.slopes is not None
        survey = Survey(scales, local.here, probes(scales, x, 3 * scales.spacing(x)))
        while survey.probes:
            yield from self.ledger.fetch([Request(point) for point in survey.probes])
            survey.read(self.ledger, self.position.slopes.jacobian)
        return scales.noise > 3 * local.noise

    def _doubted(self, local: Local, ending: Ending) -> Ending:
        """Suspect an end at which the data no longer hold the parameters that they held on the way."""
        objective, scales, x = self.objective, self.scales, local.here.parameters
        ending = ending._replace(reduced=local.reduced)
        if objective.at_bounds(x)[objective.free].any():
            return ending
        hidden = ending.converged and murky(local)
        hidden = hidden and (scales.relative_noise > 0 or cancel(local, scales.magnitude))
        # A fit that is exact within the noise needs no second look, unless that noise may be overrated.
        if local.here.chi2 <= SIGNIFICANT * local.flutter and not (hidden and self._determined):
            return ending
        growth = np.abs(x[objective.free]) / self._typical
        loose = local.rescaled().deficient or not scales.norms.all()
        loose |= scales.rough and local.resolution > 0.3 and noise_level(local) > 1
        if self._determined and growth.max() > _RUNAWAY and (loose or not ending.converged):
            name = objective.names[objective.free[growth.argmax()]]
            if scales.norms[growth.argmax()] or not ending.converged:
                message = f"Stopped: chi2 keeps falling as {name} runs off. Bound it, or try another start."
                return Ending(False, message, local.reduced, suspect=True, flat=local)
        if hidden:
            message = (
                "Stopped in a valley whose slope the model's noise hides. "
                "Fix an undetermined parameter, or try another start."
            )
            return Ending(False, message, local.reduced, suspect=True, flat=local)
        faded = (scales.norms == 0) & (x != objective.start)[objective.free]
        return ending._replace(
            suspect=bool(faded.any() or (self._determined and loose and growth.max() > 10)),
            flat=local if loose else None,
        )

    def _broken(self, design: Matrix) -> Ending:
        name = self.objective.names[self.objective.free[np.isfinite(design).all(axis=0).argmin()]]
        cause = self.ledger.error or "It returned NaN or infinity."
        return Ending(False, f"Stopped: the model fails at every small change of {name}. {cause}")

    def _stuck(self) -> str:
        if self._judge.crawled:
            return "Stopped: chi2 falls too slowly along a valley. Fix a parameter, or try another start."
        message = (
            "Stopped: steps no longer lower chi2, though the derivatives say that this is not a minimum."
        )
        if self.ledger.error:
            return f"{message} The model failed at trial points: {self.ledger.error}"
        if self.objective.problem.analytic:
            return f"{message} Check the model's Jacobian."
        return f"{message} The model may jump, fail or be too noisy near this point."
