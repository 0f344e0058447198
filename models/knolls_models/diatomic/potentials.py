"""The built-in pair potentials. Each is -De at re, and 0 far away."""

import re as regex
from collections.abc import Iterable, Mapping

import numpy as np

from knolls_models.diatomic.units import BOHR, HARTREE
from knolls_solver.problem import Vector

MLR_TERM = regex.compile(r"beta(0|[1-9]\d?)|C([1-9]\d?)")


def lennard_jones(p: Mapping[str, float], r: Vector) -> Vector:
    return _well(p["De"], (p["re"] / r) ** 6)


def morse(p: Mapping[str, float], r: Vector) -> Vector:
    return _well(p["De"], np.exp(-p["beta"] * (r - p["re"])))


def morse_long_range(
    p: Mapping[str, float], r: Vector, powers: Iterable[int], reference: float | None, atomic: bool
) -> Vector:
    """Le Roy's form, De (1 - u(r) / u(re) exp(-beta(r) y_p(r; re)))^2 - De, which tends to -u(r).

    u(r) = sum of Cn / r^n,  y_n(r; s) = (r^n - s^n) / (r^n + s^n),  and with y = y(r; reference),
    beta(r) = y_p ln(2 De / u(re)) + (1 - y_p) sum of beta_i y_q^i.
    """
    terms = [match for name in p if (match := MLR_TERM.fullmatch(name))]
    betas = {int(match[1]): p[match[0]] for match in terms if match[1]}
    tail = {int(match[2]): p[match[0]] for match in terms if match[2]}
    if atomic:
        tail = {n: c * HARTREE * BOHR**n for n, c in tail.items()}

    def u(r: Vector) -> Vector:
        return sum((c / r**n for n, c in tail.items()), np.zeros_like(r))

    def y(n: int, centre: float) -> Vector:
        return np.tanh(n / 2 * np.log(r / centre))

    power, inner_power = powers
    y_p, y_q = y(power, reference or p["re"]), y(inner_power, reference or p["re"])
    at_minimum = u(np.array(p["re"]))
    beta = y_p * np.log(2 * p["De"] / at_minimum) + (1 - y_p) * sum(b * y_q**i for i, b in betas.items())
    return _well(p["De"], u(r) / at_minimum * np.exp(-beta * y(power, p["re"])))


def _well(depth: float, x: Vector) -> Vector:
    """De ((1 - x)^2 - 1), in a form that keeps its digits in the tail."""
    return depth * x * (x - 2)
