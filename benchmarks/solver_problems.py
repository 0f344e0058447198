"""The problems that the solver is measured on: NIST's, and a second suite."""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from zlib import crc32

import numpy as np
from numpy import arctan, cos, exp, pi, sin, sqrt
from scipy.optimize import least_squares

TUNED = {"jac": "3-point", "ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 10_000}
NIST = Path(__file__).resolve().parents[2] / "shared" / "cases" / "nist"


@dataclass(frozen=True)
class Case:
    name: str
    model: Callable[[np.ndarray], np.ndarray]
    start: np.ndarray
    observed: np.ndarray
    lower: np.ndarray | None = None
    upper: np.ndarray | None = None
    values: np.ndarray | None = None
    """The certified values, or those that made the data."""
    errors: np.ndarray | None = None
    minimum: float | None = None
    """The published least sum of squares."""

    def __call__(self, p: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(self.model(p), dtype=float)

    def chi2(self, p: np.ndarray) -> float:
        return float(np.sum((self(p) - self.observed) ** 2))


def noisy(case: Case, level: float = 1e-6, seed: int = 0) -> Case:
    """Each output times 1 + level U(-1, 1), seeded by the point."""

    def model(p: np.ndarray) -> np.ndarray:
        random = np.random.default_rng([seed, crc32(p.tobytes())])
        return case(p) * (1 + level * random.uniform(-1, 1, len(case.observed)))

    return replace(case, model=model)


def beyond_noise(case: Case, values: np.ndarray, level: float = 1e-6) -> float:
    """What a search of the noiseless model gains from this point, over what the noise could hide.

    The noise e adds 2 r.e + e.e to chi2. Three standard deviations of a difference of two such are allowed.
    """
    noise, residuals = level / 3**0.5 * case(values), case(values) - case.observed
    hidden = 3 * 2**0.5 * 2 * np.linalg.norm(noise * residuals) + 3 * noise @ noise
    with warnings.catch_warnings(action="ignore"):
        polished = least_squares(lambda p: case(p) - case.observed, values, x_scale="jac", **TUNED)
    return (case.chi2(values) - 2 * polished.cost) / hidden


def printed(case: Case, digits: int = 6) -> Case:
    """The model as a program that prints so many digits."""
    return replace(case, model=lambda p: np.array([float(f"{y:.{digits - 1}e}") for y in case(p)]))


def _rational(degree: int) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    return lambda b, x: np.polyval(b[degree::-1], x) / (1 + x * np.polyval(b[:degree:-1], x))


def _enso(b: np.ndarray, x: np.ndarray) -> np.ndarray:
    cycles = ((12, b[1], b[2]), b[3:6], b[6:9])
    return b[0] + sum(c * cos(2 * pi * x / period) + s * sin(2 * pi * x / period) for period, c, s in cycles)


_NIST_MODELS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Chwirut1 Chwirut2": lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _enso,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1 Gauss2 Gauss3": lambda b, x: (
        b[0] * exp(-b[1] * x) + sum(h * exp(-(((x - c) / w) ** 2)) for h, c, w in (b[2:5], b[5:8]))
    ),
    "Hahn1 Thurber": _rational(3),
    "Kirby2": _rational(2),
    "Lanczos1 Lanczos2 Lanczos3": lambda b, x: exp(-np.outer(x, b[1::2])) @ b[::2],
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
}


def nist(folder: Path = NIST) -> Iterator[Case]:
    """NIST's 27 certified problems, each from its two starts."""
    for names, formula in _NIST_MODELS.items():
        for name in names.split():
            text = (folder / f"{name}.dat").read_text()
            table = np.loadtxt(re.findall(r"^ *b\d+ *=(.*)$", text, re.MULTILINE))
            y, *x = np.loadtxt(text.splitlines()[60:]).T
            for start in (0, 1):
                yield Case(
                    f"{name}/{start + 1}",
                    partial(formula, x=np.squeeze(x)),
                    table[:, start],
                    np.log(y) if name == "Nelson" else y,
                    values=table[:, 2],
                    errors=table[:, 3],
                )


def _classics() -> Iterator[tuple[str, Callable, list | np.ndarray, float]]:
    """Residuals, start and least sum of squares, as defined by More, Garbow and Hillstrom (1981).

    Meyer, Kowalik-Osborne and Osborne 1 are left out, being in NIST's set; so is Osborne 2, for its table.
    """

    def upto(m: int) -> np.ndarray:
        return np.arange(1.0, m + 1)

    def rosenbrock(x):
        return np.r_[10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]]

    def powell(x):
        a, b, c, d = x.reshape(-1, 4).T
        return np.r_[a + 10 * b, sqrt(5) * (c - d), (b - 2 * c) ** 2, sqrt(10) * (a - d) ** 2]

    def freudenstein(x):
        a, b = x
        return [a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b]

    def helical(x):
        angle = arctan(x[1] / x[0]) / (2 * pi) + 0.5 * (x[0] < 0)
        return [10 * (x[2] - 10 * angle), 10 * (np.hypot(x[0], x[1]) - 1), x[2]]

    def bard(x, u=np.arange(1.0, 16)):  # noqa: B008
        y = np.array([14, 18, 22, 25, 29, 32, 35, 39, 37, 58, 73, 96, 134, 210, 439]) / 100
        return y - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])

    def gaussian(x):
        half = np.array([9, 44, 175, 540, 1295, 2420, 3521, 3989]) / 1e4
        return x[0] * exp(-x[1] * ((8 - upto(15)) / 2 - x[2]) ** 2 / 2) - np.r_[half, half[-2::-1]]

    def gulf(x):
        t = upto(99) / 100
        return exp(-(np.abs(25 + (-50 * np.log(t)) ** (2 / 3) - x[1]) ** x[2]) / x[0]) - t

    def box(x):
        t = upto(10) / 10
        return exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (exp(-t) - exp(-10 * t))

    def wood(x):
        a, b, c, d = x
        valleys = [10 * (b - a * a), 1 - a, sqrt(90) * (d - c * c), 1 - c]
        return [*valleys, sqrt(10) * (b + d - 2), (b - d) / sqrt(10)]

    def brown_dennis(x):
        t = upto(20) / 5
        return (x[0] + t * x[1] - exp(t)) ** 2 + (x[2] + x[3] * sin(t) - cos(t)) ** 2

    def biggs(x):
        t = upto(13) / 10
        y = exp(-t) - 5 * exp(-10 * t) + 3 * exp(-4 * t)
        return x[2] * exp(-t * x[0]) - x[3] * exp(-t * x[1]) + x[5] * exp(-t * x[4]) - y

    def watson(x):
        t, series = upto(29) / 29, np.polynomial.Polynomial(x)
        return np.r_[series.deriv()(t) - series(t) ** 2 - 1, x[0], x[1] - x[0] ** 2 - 1]

    def penalty2(x):
        n, e, grid = len(x), exp(x / 10), exp(upto(len(x)) / 10)
        small = np.r_[e[1:] + e[:-1] - grid[1:] - grid[:-1], e[1:] - exp(-0.1)]
        return np.r_[x[0] - 0.2, sqrt(1e-5) * small, upto(n)[::-1] @ x**2 - 1]

    def variably(x):
        total = upto(len(x)) @ (x - 1)
        return np.r_[x - 1, total, total**2]

    def trigonometric(x):
        return len(x) - cos(x).sum() + upto(len(x)) * (1 - cos(x)) - sin(x)

    t = upto(10) / 11

    def boundary(x):
        return 2 * x - np.r_[0, x[:-1]] - np.r_[x[1:], 0] + (x + t + 1) ** 3 / (2 * 11**2)

    def integral(x):
        return x + (np.minimum.outer(t, t) * (1 - np.maximum.outer(t, t))) @ (x + t + 1) ** 3 / 22

    def tridiagonal(x):
        return (3 - 2 * x) * x - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0] + 1

    def banded(x):
        band = np.tri(10, k=1) - np.tri(10, k=-6) - np.eye(10)
        return x * (2 + 5 * x**2) + 1 - band @ (x * (1 + x))

    def chebyquad(x):
        integrals = [0 if i % 2 else -1 / (i * i - 1) for i in range(1, len(x) + 1)]
        return np.polynomial.chebyshev.chebvander(2 * x - 1, len(x)).mean(axis=0)[1:] - integrals

    ten, ones = upto(10), np.ones(10)
    yield "rosenbrock", rosenbrock, [-1.2, 1], 0
    yield "freudenstein", freudenstein, [0.5, -2], 48.9843
    yield "powell-scaled", lambda x: [1e4 * x[0] * x[1] - 1, exp(-x).sum() - 1.0001], [0, 1], 0
    yield "brown-scaled", lambda x: [x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2], [1, 1], 0
    yield "beale", lambda x: [1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** upto(3)), [1, 1], 0
    yield "jennrich", lambda x: 2 + 2 * ten - exp(ten * x[0]) - exp(ten * x[1]), [0.3, 0.4], 124.362
    yield "helical", helical, [-1, 0, 0], 0
    yield "bard", bard, [1, 1, 1], 8.21487e-3
    yield "gaussian", gaussian, [0.4, 1, 0], 1.12793e-8
    yield "gulf", gulf, [5, 2.5, 0.15], 0
    yield "box", box, [0, 10, 20], 0
    yield "powell", powell, [3, -1, 0, 1], 0
    yield "wood", wood, [-3, -1, -3, -1], 0
    yield "brown-dennis", brown_dennis, [25, 5, -5, -1], 85822.2
    yield "biggs", biggs, [1, 2, 1, 1, 1, 1], 5.65565e-3
    yield "watson-6", watson, np.zeros(6), 2.28767e-3
    yield "watson-9", watson, np.zeros(9), 1.39976e-6
    yield "rosenbrock-10", rosenbrock, [-1.2, 1] * 5, 0
    yield "powell-12", powell, [3, -1, 0, 1] * 3, 0
    yield "penalty-1", lambda x: np.r_[sqrt(1e-5) * (x - 1), x @ x - 0.25], ten, 7.08765e-5
    yield "penalty-2", penalty2, np.full(4, 0.5), 9.37629e-6
    yield "variably", variably, 1 - ten / 10, 0
    yield "trigonometric", trigonometric, ones / 10, 2.79506e-5
    yield "almost-linear", lambda x: np.r_[(x + x.sum() - 11)[:-1], x.prod() - 1], ones / 2, 0
    yield "boundary", boundary, t * (t - 1), 0
    yield "integral", integral, t * (t - 1), 0
    yield "tridiagonal", tridiagonal, -ones, 0
    yield "banded", banded, -ones, 0
    yield "linear", lambda x: np.r_[x, np.zeros(10)] - x.sum() / 10 - 1, ones, 10
    yield "rank-1", lambda x: upto(20) * (ten @ x) - 1, ones, 380 / 82
    yield "rank-1-zeros", lambda x: np.r_[0, upto(18), 0] * (ten[1:-1] @ x[1:-1]) - 1, ones, 454 / 74
    yield "chebyquad", chebyquad, upto(8) / 9, 3.51687e-3


def _peaks(count: int, random: np.random.Generator) -> Case:
    x = np.linspace(0, 10 * count, 40 * count)

    def model(p: np.ndarray) -> np.ndarray:
        u = ((x[:, None] - p[3::3]) / p[4::3]) ** 2
        return p[0] + p[1] * x + np.where(np.arange(count) % 2, exp(-u), 1 / (1 + u)) @ p[2::3]

    centres = 5 + 10 * np.arange(count) + random.uniform(-2, 2, count)
    peaks = np.c_[random.uniform(1, 10, count), centres, random.uniform(2, 4, count)]
    guess = peaks * exp(random.normal(0, 0.3, peaks.shape))
    guess[:, 1] = centres + random.normal(0, 1, count)
    truth = np.r_[1, 0.01, peaks.ravel()]
    observed = model(truth) + random.normal(0, 0.05, len(x))
    return Case(f"peaks-{len(truth)}", model, np.r_[0, 0, guess.ravel()], observed, values=truth)


def _decays(count: int, random: np.random.Generator) -> Case:
    """Curves that share three lifetimes, each with its own amplitudes."""
    t = np.geomspace(0.02, 40, 60)

    def model(p: np.ndarray) -> np.ndarray:
        return (exp(-t[:, None] / p[:3]) @ p[3:].reshape(3, count)).ravel()

    truth = np.r_[0.3, 1.5, 8, random.uniform(1, 10, 3 * count)]
    observed = model(truth) + random.normal(0, 0.02, len(t) * count)
    start = truth * exp(random.normal(0, 0.5, len(truth)))
    return Case(f"decays-{len(truth)}", model, start, observed, values=truth)


def second_suite(seed: int = 0) -> Iterator[Case]:
    """The classics from their own starts, from perturbed ones and in boxes; sums of 20 to 50 parameters."""
    random = np.random.default_rng(seed)
    for name, residuals, given, minimum in _classics():
        start = np.array(given, dtype=float)
        case = Case(name, residuals, start, np.zeros(len(residuals(start))), minimum=minimum)
        yield case
        size = np.maximum(np.abs(start), 0.1)
        yield replace(case, name=f"{name}/moved", start=start + 0.3 * size * random.normal(size=len(start)))
        lower, upper = start + size * random.uniform(0.2, 2, (2, len(start))) * [[-1], [1]]
        yield replace(case, name=f"{name}/boxed", lower=lower, upper=upper, minimum=None)
    for make in (_peaks, _decays):
        for count in (6, 8, 10, 12, 15):
            yield make(count, random)
            case = make(count, random)
            yield replace(case, name=f"{case.name}/positive", lower=np.zeros(len(case.start)))
