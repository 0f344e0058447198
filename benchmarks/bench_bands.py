"""Band fits beside lmfit, and how their time and memory grow."""

import resource
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from knolls_models.bands import Band, BandModel, Spectrum, envelope, fit

POINTS_A_BAND = 100


def case(count, seed=0):
    """Overlapping pseudo-Voigt bands on a level with noise, and starts that are off as a user's would be."""
    rng = np.random.default_rng(seed)
    x = 400 + 0.25 * np.arange(count * POINTS_A_BAND)
    centres = 412.5 + 25 * np.arange(count) + rng.uniform(-5, 5, count)
    heights, widths, shapes = rng.uniform([0.2, 8, 0.2], [1, 16, 0.8], (count, 3)).T
    truth = BandModel(bands=list(map(Band, centres, heights, widths, shapes)), coefficients=[0.05])
    y = envelope(truth, x).envelope + rng.normal(0, 0.003, len(x))
    off = rng.uniform(0.75, 1.25, (2, count))
    starts = np.column_stack([centres + rng.uniform(-2, 2, count), heights * off[0], widths * off[1]])
    return Spectrum(x, y, "absorbance"), starts


def ours(spectrum, starts):
    fitted = fit(spectrum, BandModel(bands=[Band(*row) for row in starts], coefficients=[0.0]))
    assert fitted.converged
    return fitted.fs


def lmfit_function(spectrum, starts):
    """lmfit at its quickest: one vectorised residual function, with the same parameters and bounds."""
    import lmfit

    parameters = lmfit.Parameters()
    for k, (centre, height, fwhm) in enumerate(starts):
        parameters.add_many(
            (f"c{k}", centre),
            (f"h{k}", height, True, 0),
            (f"w{k}", fwhm, True, 0),
            (f"s{k}", 0.5, True, 0, 1),
        )
    parameters.add("level", 0.0)

    def residuals(now):
        *bands, level = now.valuesdict().values()
        centre, height, fwhm, shape = np.reshape(bands, (-1, 4)).T[..., None]
        square = (2 * (spectrum.x - centre) / fwhm) ** 2
        gauss = np.exp(-np.minimum(np.log(2) * square, 200))
        return level + (height * (shape / (1 + square) + (1 - shape) * gauss)).sum(axis=0) - spectrum.y

    return lmfit.minimize(residuals, parameters).chisqr


def lmfit_models(spectrum, starts):
    """lmfit as its manual builds a spectrum: a sum of its own models."""
    from lmfit.models import ConstantModel, PseudoVoigtModel

    model = ConstantModel()
    values = {"c": 0.0}
    for k, (centre, height, fwhm) in enumerate(starts):
        model += PseudoVoigtModel(prefix=f"b{k}_")
        values |= {f"b{k}_center": centre, f"b{k}_amplitude": 1.27 * height * fwhm, f"b{k}_sigma": fwhm / 2}
    return model.fit(spectrum.y, model.make_params(**values), x=spectrum.x).chisqr


def timed(fitter, problem, repeats):
    """The least CPU time, and the sum of squares."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        squares = fitter(*problem)
        times.append(time.process_time() - began)
    return min(times), squares


def main():
    small, squares = timed(ours, case(20), 7)
    large, _ = timed(ours, case(200), 2)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"20 bands on 2,000 points, CPU seconds on one thread. knolls: {small:.3f} s, FS {squares:.8g}")
    peers = ("its own models", lmfit_models, 1), ("one vectorised function", lmfit_function, 3)
    for name, peer, repeats in peers:
        seconds, reached = timed(peer, case(20), repeats)
        print(f"  lmfit, {name}: {seconds:.2f} s, FS {reached:.8g}; {seconds / small:.1f} x ours (target: 5)")
    print(f"200 bands on 20,000 points: {large:.2f} s, {large / small:.0f} x as long (target: at most 150)")
    print(f"  peak memory {peak:.0f} MB (target: within 1000)")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
