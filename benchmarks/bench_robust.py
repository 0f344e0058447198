"""Robust fits: evaluations beside an ordinary fit, time against size, and the coverage of the errors.

With --full the coverage rests on more simulations, and includes the Monte Carlo limits.
"""

import sys
import time
from itertools import pairwise

import numpy as np

import knolls
from knolls_models.continua import planck, power_law

METHODS = ("dls", "lts", "huber", "cauchy")
X = np.linspace(0, 10, 150)

# The model, the truth, the start and the noise.
PROBLEMS = {
    "line": (lambda p: p[0] + p[1] * X, [1, 2], [1, 1], 0.2),
    "decay": (lambda p: p[0] * np.exp(-X / p[1]) + p[2], [10, 2, 1], [5, 1, 0.5], 0.05),
    "decay, from the truth": (lambda p: p[0] * np.exp(-X / p[1]) + p[2], [10, 2, 1], [10, 2, 1], 0.05),
    "two decays": (
        lambda p: p[0] * np.exp(-X / p[1]) + p[2] * np.exp(-X / p[3]),
        [10, 0.6, 5, 4],
        [8, 1, 4, 6],
        0.02,
    ),
    "band": (lambda p: p[0] / (1 + ((X - p[1]) / p[2]) ** 2) + p[3], [5, 5, 1, 1], [4, 4.7, 1.3, 0.5], 0.05),
    "damped sine": (
        lambda p: p[0] * np.exp(-X / p[1]) * np.sin(p[2] * X + p[3]),
        [5, 6, 2, 0.5],
        [4, 4, 2.05, 0.3],
        0.05,
    ),
    "power law": (lambda p: power_law(X + 1, p[0], p[1]), [20, -1.7], [10, -1], 0.05),
    "Planck": (lambda p: p[0] * planck(200 + 70 * X, p[1]) + p[2], [1000, 8200, 50], [500, 6000, 10], 5),
}


def dirty(clean, noise, seed, share=0.2):
    """Gaussian noise, and a share of the points from 8 to 100 standard deviations too high."""
    random = np.random.default_rng(seed)
    values = clean + random.normal(0, noise, len(clean))
    wrong = random.choice(len(clean), int(share * len(clean)), replace=False)
    values[wrong] += noise * random.uniform(8, 100, len(wrong))
    return values


def evaluations(seeds):
    print(f"Evaluations over those of an ordinary fit: median (worst) of {seeds} data sets. Target, dls: 5.")
    print("Last: the paper's refitting, and how far dls lies from it in standard errors. Target: 1.")
    print(f"  {'':22}{'ordinary':>9}", *(f"{name:>12}" for name in (*METHODS, "refitting", "distance")))
    for name, (model, truth, start, noise) in PROBLEMS.items():
        ordinary, rows = [], []
        for seed in range(seeds):
            y = dirty(model(truth), noise, seed)
            ordinary.append(knolls.fit(model, start, y).evaluations)
            fits = [
                knolls.fit(model, start, y, robust=r) for r in (*METHODS, {"method": "dls", "refit": True})
            ]
            assert all(fit.converged for fit in fits), (name, seed)
            distance = np.max(np.abs(fits[0].values - fits[-1].values) / fits[-1].errors)
            rows.append([*(fit.evaluations / ordinary[-1] for fit in fits), distance])
        cells = (f"{np.median(column):.1f} ({max(column):.1f})" for column in zip(*rows, strict=True))
        print(f"  {name:22}{np.median(ordinary):9.0f}", *(f"{cell:>12}" for cell in cells))


def seconds(size, method):
    x = np.linspace(1, 11, size)
    y = dirty(power_law(x, 20, -1.7), 0.05, 0)
    taken = []
    for _ in range(3 if size < 10_000 else 1):
        began = time.process_time()
        assert knolls.fit(lambda p: power_law(x, *p), [10, -1], y, robust=method).converged
        taken.append(time.process_time() - began)
    return min(taken)


def scaling(sizes):
    print("CPU seconds for a power law (times those for a tenth of the points). Target, dls: 15.")
    print(f"  {'points':8}", *(f"{size:>14}" for size in sizes))
    for method in METHODS:
        times = [seconds(size, method) for size in sizes]
        ratios = [
            "",
            *(f" ({later / earlier:.1f})" for earlier, later in pairwise(times)),
        ]
        print(f"  {method:8}", *(f"{t:.3f}{r}".rjust(14) for t, r in zip(times, ratios, strict=True)))


def line_fits(size, share, robust, count):
    """Straight lines whose true parameters are 0."""
    design = np.vander(np.linspace(-1, 1, size), 2)
    for seed in range(count):
        y = dirty(np.zeros(size), 1, seed, share)
        yield knolls.fit(lambda p: design @ p, [1, 1], y, jacobian=lambda p: design, robust=robust)


def coverage(count, sizes):
    print(
        f"Per cent of {2 * count} parameters within their 68 % / 95 % limits, with no outliers and with 20 %."
    )
    for size in sizes:
        print(f"  {size} points")
        for method in METHODS:
            sets = [list(line_fits(size, share, method, count)) for share in (0, 0.2)]
            show(method, sets, lambda fit: (fit.errors, fit.limits95))
            if method == "dls":
                show("dls, section 4", sets, lambda fit: np.outer([1, 1.96], fit.robust.section4_errors))


def monte_carlo(count, size):
    sets = [list(line_fits(size, share, {"method": "dls", "monte_carlo": 40}, count)) for share in (0, 0.2)]
    print(f"  {size} points, {2 * count} parameters")
    cells = []
    for fits in sets:
        limits = np.array([(f.robust.monte_carlo.limits68, f.robust.monte_carlo.limits95) for f in fits])
        cells.append(100 * ((limits[:, :, 0] < 0) & (limits[:, :, 1] > 0)).mean(axis=(0, 2)))
    print(f"    {'dls, Monte Carlo':18}", *(f"{inner:8.0f} / {outer:3.0f}" for inner, outer in cells))


def show(name, sets, limits):
    cells = [100 * np.mean([np.abs(f.values) < limits(f) for f in fits], axis=(0, 2)) for fits in sets]
    print(f"    {name:18}", *(f"{inner:8.0f} / {outer:3.0f}" for inner, outer in cells))


if __name__ == "__main__":
    full = "--full" in sys.argv
    evaluations(3)
    scaling([100, 1000, 10_000, 100_000, *[1_000_000] * full])
    coverage(200 if full else 50, [30, 300] if full else [30])
    if full:
        monte_carlo(60, 30)
