"""The model of a job with a formula."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from knolls_models.formula.parser import parse
from knolls_models.model import Calculated, Model
from knolls_solver.problem import Vector


def build(config: Mapping[str, Any], folder: Path) -> Model:
    """The factory. `columns` holds the data that the formula uses, by the formula's names for them."""
    formula = parse(config["formula"])

    def model(point: Vector, part: int, jacobian: bool) -> Calculated:
        rows = config["parts"][part]
        values = {name: column[rows] for name, column in config["columns"].items()}
        values |= zip(config["names"], point, strict=True)
        return Calculated(np.full(len(rows), formula.evaluate(values), dtype=float))

    return model
