"""Start values from the spectrum.

Bands are added where they lower the sum of squares most: at a peak of the residuals, or by splitting a band
that fits badly. Then one more is added and the least useful taken away, for as long as that helps.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from knolls_models.bands.baselines import baseline_of
from knolls_models.bands.curves import absorbance, calculated, components
from knolls_models.bands.flags import chance_gain, flags
from knolls_models.bands.misfit import effective_points, noise_level
from knolls_models.bands.parameters import CENTRE, FWHM, HEIGHT, Background, Bands, Parameters
from knolls_models.bands.peaks import peaks, widths_at
from knolls_models.bands.spectrum import LN10
from knolls_models.bands.subspace import Trial, examined, locally, relaxed, roughly
from knolls_models.bands.target import Target
from knolls_solver.problem import Indices, Vector

MAX_UNCOUNTED = 50
"""The most bands that are found when no number is given."""

_BASELINES = ("linear", "quadratic", "cubic", "wings")
_FEW = 6
"""Up to this many bands, a change is tried on the whole spectrum; beyond, on its neighbourhood."""
_LEAST_POINTS = 12
"""What the points are worth at least, however smooth the misfit: a few for each turn that it takes."""
_WORTH = 0.998
"""An exchange must lower the sum of squares to this share."""


class Change(NamedTuple):
    """The `old` rows give way to the `new` bands."""

    old: Indices
    new: Bands
    baseline: Background
    gain: float


def completed(target: Target, parameters: Parameters) -> Parameters:
    """With a start for each width, height and coefficient that has none."""
    bands, baseline = parameters
    observed, weights = target.linearised
    values = bands.values.copy()
    unknown = np.isnan(values)
    if unknown[:, FWHM].any():
        signs = np.where((bands.upper[:, HEIGHT] <= 0) | (values[:, HEIGHT] < 0), -1.0, 1.0)
        widths = widths_at(target.x, observed, weights, values[:, CENTRE], signs)
        values[:, FWHM] = np.where(unknown[:, FWHM], widths, values[:, FWHM])
    if unknown[:, HEIGHT].any():
        level = np.interp(values[:, CENTRE], target.x, observed)
        floor, ceiling = np.percentile(observed, [5, 95])
        heights = np.where(
            bands.upper[:, HEIGHT] <= 0, level - ceiling, np.maximum(level - floor, 0.1 * (ceiling - floor))
        )
        values[:, HEIGHT] = np.where(unknown[:, HEIGHT], 0.7 * heights, values[:, HEIGHT])
    bands = bands.at(values)
    if np.isnan(baseline.values).any():
        guess = baseline.form.start(target.x, observed - absorbance(bands, target.x), weights)
        start = np.where(np.isnan(baseline.values), guess, baseline.values)
        baseline = baseline._replace(values=np.clip(start, baseline.lower, baseline.upper))
    return Parameters(bands, baseline)


def in_order(bands: Bands, given: Bands) -> Bands:
    """The given bands, and then the found ones by rising centre.

    While some were missing, a given band may have wandered to another's place. Then the two change back.
    """
    values = bands.values.copy()
    for k, centre in enumerate(given.values[:, CENTRE]):
        fits = ((values >= bands.lower[k]) & (values <= bands.upper[k])).all(axis=1)
        fits &= ((values[k] >= bands.lower) & (values[k] <= bands.upper)).all(axis=1)
        rows = [
            k,
            *(j for j in range(len(given), len(bands)) if fits[j] and bands.profiles[j] is bands.profiles[k]),
        ]
        nearest = rows[np.argmin(np.abs(values[rows, CENTRE] - centre))]
        values[[k, nearest]] = values[[nearest, k]]
    found = len(given) + np.argsort(values[len(given) :, CENTRE])
    return bands.at(values)[np.append(np.arange(len(given)), found)]


@dataclass(frozen=True)
class Finder:
    """Finds bands like `pattern`. The first `given` bands are the user's, and stay."""

    target: Target
    pattern: Bands
    given: int

    def find(self, start: Parameters, count: int | None) -> Trial:
        trial = relaxed(self.target, start)
        most = min(MAX_UNCOUNTED, len(self.target.x) // 8) if count is None else count
        while (missing := most - len(trial.parameters.bands)) > 0:
            grown = self._grown(
                trial, missing if count else min(missing, 1 + len(trial.parameters.bands) // 8)
            )
            if count is None and not self._needed(trial, grown):
                break
            trial = grown
        trial = self._exchanged(trial)
        return self._pruned(trial) if count is None else trial

    def with_best_baseline(self, start: Parameters, count: int | None) -> Trial:
        """As `find`, over the plainest baseline that the points do not refute."""
        found = {"cubic": self.find(self._over("cubic", start), count)}
        if len(found["cubic"].parameters.bands) <= 2 * _FEW:
            found |= {kind: self.find(self._over(kind, start), count) for kind in ("linear", "wings")}
        # One baseline's bands may lead another out of a false minimum.
        trials = [
            trial if kind == own else relaxed(self.target, self._over(kind, trial.parameters))
            for own, trial in found.items()
            for kind in _BASELINES
        ]
        criterion = self._criterion(min(trials, key=lambda trial: trial.squares))
        while True:
            trials.sort(key=criterion)
            pruned = self._pruned(trials[0]) if count is None else trials[0]
            if pruned is trials[0]:
                return pruned
            trials[0] = pruned

    def _criterion(self, best: Trial) -> Callable[[Trial], float]:
        """Schwarz's, with a scale-free prior on the area, which huge bands on a sagging baseline fail.

        Points whose residuals correlate count for less. The prior is flat for areas that the misfit could
        hide, or it would reward a band for vanishing.
        """
        target = self.target
        points = max(effective_points(target.y - calculated(target, best.parameters)), _LEAST_POINTS)
        floor = 1e-20 * target.squares(np.zeros(len(target.x))) + 1e-300
        hidden = np.sqrt((best.squares + floor) / np.sum(target.linearised[1] ** 2)) * target.span

        def criterion(trial: Trial) -> float:
            bands, baseline = trial.parameters
            # The lengths of wings have little room between their bounds, and so cost little.
            size = bands.used.sum() + np.isinf(baseline.upper).sum()
            area = np.abs(bands.values[:, HEIGHT]) @ bands.values[:, FWHM] + hidden
            return float(points * np.log(trial.squares + floor) + size * np.log(points) + 2 * np.log(area))

        return criterion

    def _over(self, kind: str, parameters: Parameters) -> Parameters:
        form = baseline_of(kind, parameters.baseline.form.low, parameters.baseline.form.high)
        unknown = Background.free(form, np.full(len(form.names), np.nan))
        return completed(self.target, parameters._replace(baseline=unknown))

    def _pruned(self, trial: Trial) -> Trial:
        """Without the bands that are not needed, or that the points cannot tell apart."""
        while len(trial.parameters.bands) > self.given:
            verdicts = flags(trial.parameters, examined(self.target, trial.parameters), self.target)
            doubtful = np.flatnonzero(verdicts["vanished"] | verdicts["unresolved"])
            doubtful = doubtful[doubtful >= self.given]
            shrunk = self._shrunk(trial, doubtful if len(doubtful) else None)
            if not len(doubtful) and self._needed(shrunk, trial):
                break
            trial = shrunk
        return trial

    def _needed(self, fewer: Trial, more: Trial) -> bool:
        """Whether the further bands stand clear of the noise, and reach 1 % of the strongest."""
        target, bands = self.target, more.parameters.bands
        weights = target.linearised[1]
        strongest = np.max(np.sum((components(bands, target.x) * weights) ** 2, axis=1))
        noise = noise_level(
            (target.y - calculated(target, more.parameters)) / (1 if target.sigma is None else target.sigma)
        )
        gain = (fewer.squares - more.squares) / (len(bands) - len(fewer.parameters.bands))
        return bool(gain > max(chance_gain(len(target.x)) * noise**2, 1e-4 * strongest))

    def _exchanged(self, trial: Trial) -> Trial:
        for _ in range(2 * (len(trial.parameters.bands) - self.given)):
            other = self._shrunk(self._grown(trial, 1))
            if not other.squares < _WORTH * trial.squares:
                break
            trial = other
        return trial

    def _grown(self, trial: Trial, most: int) -> Trial:
        """With the best new band, and up to `most` in all that are nearly as good and far enough apart."""
        whole = len(trial.parameters.bands) < _FEW
        tries = 2 if whole else 2 + min(most, len(trial.parameters.bands)) // 2
        changes = sorted(self._additions(trial, tries), key=lambda change: -change.gain)
        chosen = changes[:1]
        for change in changes[1:]:
            if (
                not whole
                and len(chosen) < most
                and change.gain > 0.1 * chosen[0].gain
                and all(_apart(change, other) for other in chosen)
            ):
                chosen.append(change)
        return self._applied(trial, chosen)

    def _shrunk(self, trial: Trial, among: Indices | None = None) -> Trial:
        bands = trial.parameters.bands
        among = np.arange(self.given, len(bands)) if among is None else among
        distances = _distances(bands, bands) + np.diag(np.full(len(bands), np.inf))
        # A band matters little if it is weak, or if a neighbour can stand in for it.
        worth = (
            bands.values[:, HEIGHT] ** 2 * bands.values[:, FWHM] * np.minimum(distances.min(axis=1) ** 4, 1)
        )
        weakest = among[np.argsort(worth[among])[:_FEW]]
        changes = [self._tried(trial, [k], bands[[]]) for k in weakest]
        return self._applied(trial, [max(changes, key=lambda change: change.gain)])

    def _additions(self, trial: Trial, tries: int) -> Iterator[Change]:
        target, bands = self.target, trial.parameters.bands
        residuals, weights = self._residuals(trial.parameters)
        low, high = self.pattern.lower[0, CENTRE], self.pattern.upper[0, CENTRE]
        sign = -1 if self.pattern.upper[0, HEIGHT] <= 0 else 1
        found = [peak[:3] for peak in peaks(target.x, sign * residuals, weights, tries, low, high)]
        for centre, height, fwhm in found or [((low + high) / 2, 0.0, target.span / 10)]:
            yield self._tried(trial, [], self._new([[centre, sign * height, fwhm]]))
        squares = np.concatenate([[0], np.cumsum((residuals * weights) ** 2)])
        centres, widths = bands.values[:, CENTRE], bands.values[:, FWHM]
        misfit = (
            squares[np.searchsorted(target.x, centres + widths)]
            - squares[np.searchsorted(target.x, centres - widths)]
        )
        for k in self.given + np.argsort(-misfit[self.given :])[:tries]:
            centre, height, fwhm = bands.values[k, :3]
            halves = [[centre + side * 0.25 * fwhm, 0.7 * height, 0.7 * fwhm] for side in (-1, 1)]
            yield self._tried(trial, [k], self._new(halves))

    def _residuals(self, parameters: Parameters) -> tuple[Vector, Vector]:
        """As absorbances, with their weights."""
        target = self.target
        curve = calculated(target, parameters)
        slope = (
            -LN10 * np.maximum((curve + target.y) / 2, 1e-3 * curve.max())
            if target.scale == "transmittance"
            else np.ones(len(curve))
        )
        return (target.y - curve) / slope, np.abs(slope) / (1 if target.sigma is None else target.sigma)

    def _new(self, rows: list[list[float]]) -> Bands:
        bands = self.pattern[[0] * len(rows)]
        return bands.at(np.hstack([rows, bands.values[:, 3:]]))

    def _tried(self, trial: Trial, gone: list[int], added: Bands) -> Change:
        """The change, with the bands around it fitted anew."""
        bands, baseline = trial.parameters
        if len(bands) + len(added) - len(gone) <= _FEW:
            after = roughly(self.target, Parameters(bands.without(gone) + added, baseline))
            return Change(np.arange(len(bands)), *after.parameters, trial.squares - after.squares)
        distances = _distances(bands, bands[gone] + added).min(axis=1)
        near = [k for k in np.argsort(distances)[:5] if distances[k] < 4 and k not in gone]
        old = np.array(sorted([*near, *gone]), dtype=np.intp)
        new, gain = locally(self.target, trial.parameters, old, bands[sorted(near)] + added)
        return Change(old, new, baseline, gain)

    def _applied(self, trial: Trial, changes: list[Change]) -> Trial:
        bands = trial.parameters.bands
        if len(changes[0].old) == len(bands) and len(changes[0].new) <= _FEW:
            return Trial(Parameters(changes[0].new, changes[0].baseline), trial.squares - changes[0].gain)
        values = bands.values.copy()
        found = bands[[]]
        for change in changes:
            own = change.old[change.old < self.given]  # These lead the new bands, and keep their rows.
            values[own] = change.new.values[: len(own)]
            found += change.new.without(range(len(own)))
        old = np.concatenate([change.old for change in changes])
        return relaxed(
            self.target,
            Parameters(bands.at(values).without(old[old >= self.given]) + found, changes[0].baseline),
        )


def _distances(bands: Bands, others: Bands) -> Vector:
    """Between centres, in mean widths."""
    one, other = bands.values[:, None], others.values[None]
    return np.asarray(2 * np.abs(one[..., CENTRE] - other[..., CENTRE]) / (one[..., FWHM] + other[..., FWHM]))


def _apart(one: Change, other: Change) -> bool:
    return not set(one.old) & set(other.old) and _distances(one.new[[-1]], other.new[[-1]]).min() > 2
