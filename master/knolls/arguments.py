"""The arguments of a fit from Python, checked and turned into a model and a problem."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from knolls_models.errors import InputError
from knolls_models.live import Function, live_spec
from knolls_models.model import ModelSpec
from knolls_models.settings import suggestion
from knolls_solver.problem import Constraint, Mask, Prior, Problem, Vector

Parameter = str | int
Constraints = Iterable[str | tuple[ArrayLike, float]]
Priors = Mapping[Any, tuple[float, float]]


def define(
    model: Function,
    start: ArrayLike,
    observed: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    bounds: Any = None,
    fixed: Iterable[Parameter | bool] = (),
    names: Sequence[str] | None = None,
    labels: Sequence[str] | None = None,
    constraints: Constraints = (),
    priors: Priors | None = None,
    steps: ArrayLike | None = None,
    jacobian: Function | None = None,
    timeout: float | None = None,
) -> tuple[ModelSpec, Problem]:
    if not callable(model) or not (jacobian is None or callable(jacobian)):
        raise InputError("model and jacobian must be functions of the array of parameters.")
    point, data = _vector("start", start), _vector("observed", observed)
    names = _texts("names", names, len(point), "parameter") or [f"p{k}" for k in range(len(point))]
    if len(set(names)) < len(names):
        raise InputError("names has a name twice. Give each parameter its own.")
    lower, upper = _bounds(bounds, len(point))
    problem = Problem(
        start=point,
        observed=data,
        sigma=None if sigma is None else _vector("sigma", sigma, len(data)),
        lower=lower,
        upper=upper,
        fixed=_fixed(fixed, names),
        steps=None if steps is None else _vector("steps", steps, len(point)),
        constraints=[
            _constraint(given, names)
            for given in ([constraints] if isinstance(constraints, str) else constraints)
        ],
        priors=[_prior(parameter, prior, names) for parameter, prior in (priors or {}).items()],
        analytic=jacobian is not None,
        names=names,
        labels=_texts("labels", labels, len(data), "observation"),
    )
    return live_spec(model, jacobian, len(data), seconds("timeout", timeout)), problem


def count(argument: str, value: object) -> int | None:
    if value is None:
        return None
    if not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{argument} is {value!r}. Give a whole number, at least 1.")
    return int(value)


def seconds(argument: str, value: object) -> float | None:
    if value is None or value == math.inf:
        return None
    if not isinstance(value, Real) or not float(value) > 0:
        raise InputError(f"{argument} is {value!r}. Give a positive number of seconds.")
    return float(value)


def _vector(argument: str, value: Any, size: int | None = None) -> Vector:
    """Given a `size`, one number stands for all."""
    try:
        if np.iscomplexobj(value):
            raise InputError(f"{argument} is complex. Fit the real and imaginary parts as separate values.")
        array: Vector = np.array(np.ma.filled(np.ma.asarray(value, dtype=float), np.nan), ndmin=1)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{argument} must be numbers, in a list or a 1-D array.") from None
    if array.squeeze().ndim > 1 or not array.size:
        raise InputError(f"{argument} has shape {array.shape}. Give a 1-D array with at least one value.")
    if size is not None and array.size not in (1, size):
        raise InputError(f"{argument} has {array.size} values. Give {size}, or one for all.")
    return array.ravel() if size is None else np.broadcast_to(array.ravel(), size).copy()


def _texts(argument: str, texts: Sequence[str] | None, size: int, owner: str) -> list[str] | None:
    if texts is not None and (isinstance(texts, str) or len(texts) != size):
        raise InputError(f"{argument} must be a list with one entry for each {owner}, {size} in all.")
    return None if texts is None else [str(text) for text in texts]


def _bounds(bounds: Any, size: int) -> tuple[Vector | None, Vector | None]:
    if bounds is None:
        return None, None
    try:
        lower, upper = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    except (TypeError, ValueError):
        raise InputError("bounds must be a pair (lower, upper), each an array or one number.") from None
    return _limit("the lower bound", lower, -math.inf, size), _limit("the upper bound", upper, math.inf, size)


def _limit(argument: str, limit: Any, absent: float, size: int) -> Vector:
    given = limit if isinstance(limit, list | tuple) else [limit]
    return _vector(argument, [absent if value is None else value for value in given], size)


def _fixed(fixed: Iterable[Parameter | bool], names: Sequence[str]) -> Mask:
    given = [fixed] if isinstance(fixed, str | Integral) else list(fixed)
    if given and all(isinstance(entry, bool | np.bool_) for entry in given):
        if len(given) != len(names):
            raise InputError(f"fixed has {len(given)} flags. Give {len(names)}, or a list of names.")
        return np.array(given)
    return np.isin(np.arange(len(names)), [_position("fixed", entry, names) for entry in given])


def _position(argument: str, parameter: object, names: Sequence[str]) -> int:
    if isinstance(parameter, Integral) and -len(names) <= int(parameter) < len(names):
        return int(parameter) % len(names)
    if parameter in names:
        return names.index(parameter)
    remedy = suggestion(str(parameter), names, "parameters")
    raise InputError(f"{argument} has {parameter!r}, which is not a parameter. {remedy}")


def _prior(parameter: object, prior: Any, names: Sequence[str]) -> Prior:
    position = _position("priors", parameter, names)
    pair = _vector(f"the prior of {names[position]}", prior)
    if len(pair) != 2:
        raise InputError(f"The prior of {names[position]} must be a pair (value, sigma).")
    return Prior(position, *pair.tolist())


def _constraint(given: Any, names: Sequence[str]) -> Constraint:
    from knolls_models.constraints import parse_constraint

    if isinstance(given, str):
        return parse_constraint(given, names)
    match given:
        case [coefficients, Real() as target, *label] if np.shape(coefficients) == (len(names),):
            return Constraint(_vector("a constraint", coefficients), float(target), "".join(map(str, label)))
    raise InputError(
        f'A constraint is text, such as "{names[0]} = 1", or a pair of {len(names)} coefficients and a '
        "target. Give `constraints` a list of them."
    )
