"""A Python function in the place of CALCYJ."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from knolls_models.function import load_function
from knolls_models.function.calling import Data, Parameters, one_per_row
from knolls_models.model import Calculated, Model
from knolls_solver.problem import Vector


class _ControlledParameters(Parameters):
    """`p`, by label or position, with integer controls in `p.jcp[label]` and real ones in `p.rcp[label]`."""

    jcp: Mapping[str, list[int]]
    rcp: Mapping[str, list[float]]

    def __missing__(self, name: str | int) -> float:
        return super().__missing__(name) if isinstance(name, str) else list(self.values())[name]


def build(config: Mapping[str, Any], folder: Path) -> Model:
    """The factory."""
    predict = load_function(folder, *config["function"])
    names, rows, measured = config["names"], config["rows"], config["measured"]
    columns = {**config["columns"], **measured}
    read: set[str] = set()

    def model(point: Vector, part: int, jacobian: bool) -> Calculated:
        p = _ControlledParameters(zip(names, point.tolist(), strict=True))
        p.jcp, p.rcp = (dict(zip(names, config[key].tolist(), strict=True)) for key in ("jcp", "rcp"))
        values = one_per_row(predict(p, Data(columns, rows, read)), len(rows), f"{config['function'][1]}()")
        return Calculated(values, read=sorted(read & measured.keys()))

    return model
