"""The `diatomic` model of a job: each data row names a property and gives its arguments."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from knolls_models.diatomic.pair import Pair
from knolls_models.diatomic.potentials import lennard_jones, morse, morse_long_range
from knolls_models.function import load_function
from knolls_models.function.calling import Parameters, one_per_row
from knolls_models.model import Calculated, Model
from knolls_solver.problem import Vector

ARGUMENTS = {
    "level": ("v", "J"),
    "spacing": ("v", "J"),
    "transition": ("v", "J", "v2", "J2"),
    "rotational": ("v",),
    "distortion": ("v",),
    "virial": ("T",),
    "cross_section": ("E",),
    "phase_shift": ("E", "J"),
}
"""The columns that each property reads."""


def build(config: Mapping[str, Any], folder: Path) -> Model:
    """The factory. `columns` holds `property`, `reduced_mass` and the arguments, for every row."""
    potential = _potential(config, folder)
    columns = config["columns"]

    def model(point: Vector, part: int, jacobian: bool) -> Calculated:
        curve = partial(potential, Parameters(zip(config["names"], point.tolist(), strict=True)))
        rows = config["parts"][part]
        masses, kinds = columns["reduced_mass"][rows], columns["property"][rows]
        values = np.empty(len(rows))
        for mass in np.unique(masses):
            properties = _properties(Pair(curve, mass, core=config["core"]), config)
            for kind in np.unique(kinds[masses == mass]):
                chosen = (masses == mass) & (kinds == kind)
                values[chosen] = properties[kind](*(columns[name][rows[chosen]] for name in ARGUMENTS[kind]))
        unbound = [row for row in rows[np.isnan(values)] if "v" in ARGUMENTS[columns["property"][row]]]
        return Calculated(values, note=_unbound(columns, unbound[0]) if unbound else "")

    return model


def _potential(config: Mapping[str, Any], folder: Path) -> Callable[[Parameters, Vector], Vector]:
    match config["potential"]:
        case "lennard-jones":
            return lennard_jones
        case "morse":
            return morse
        case "mlr":
            return partial(morse_long_range, **config["mlr"])
    file, name = config["potential"]
    function = load_function(folder, file, name)
    return lambda p, r: one_per_row(function(Parameters(p), r), len(r), f"{name}()")


def _properties(pair: Pair, config: Mapping[str, Any]) -> dict[str, Callable[..., Vector]]:
    def transition(v: Vector, j: Vector, v2: Vector, j2: Vector) -> Vector:
        lower, upper = pair.level([v, v2], [j, j2])
        return np.asarray(upper - lower)

    return {
        "level": pair.level,
        "spacing": lambda v, j: transition(v, j, v + 1, j),
        "transition": transition,
        "rotational": pair.rotational,
        "distortion": pair.distortion,
        "virial": partial(pair.virial, quantum=config["quantum"]),
        "cross_section": partial(pair.cross_section, statistics=config["statistics"]),
        "phase_shift": pair.phase_shift,
    }


def _unbound(columns: Mapping[str, Any], row: int) -> str:
    kind = columns["property"][row]
    where = ", ".join(f"{name} = {columns[name][row]:g}" for name in ARGUMENTS[kind])
    return (
        f'"{kind}" at {where} needs a level that this potential does not bind. Make its well deeper or wider.'
    )
