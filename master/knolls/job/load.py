"""Read a job file into a Job."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from knolls.job.data import Data, column_name, place, read_data
from knolls.job.definition import Job
from knolls.job.durations import read_duration
from knolls.job.hints import HINTS
from knolls.job.model import model_kind, read_model
from knolls.job.parameters import Parameter, read_parameters
from knolls.robust.choice import read_robust
from knolls_models.constraints import parse_constraint
from knolls_models.errors import InputError
from knolls_models.formula import FormulaError
from knolls_models.formula.steps import text_test
from knolls_models.function.shipping import locate
from knolls_models.model import ModelSpec
from knolls_models.settings import Section
from knolls_solver.objective import Objective
from knolls_solver.problem import Constraint, Prior, Problem, ProblemError, Settings

KEYS = ("title", "model", "parameters", "data", "fit")
FIT_KEYS = ("constraints", "spare_constraints", "robust", "max_evaluations", "max_time")
MAX_ABSCISSAS = 10


def load_job(path: str | os.PathLike[str], *, model: str | None = None, differences: bool = False) -> Job:
    """A TOML job, or an I-NoLLS data file with its `model`. `differences` ignores an analytic Jacobian."""
    path = Path(path)
    if path.is_dir() and (path / "job.toml").is_file():
        path /= "job.toml"
    if path.suffix.lower() == ".toml" or (model is None and path.suffix.lower() != ".data"):
        if model is not None:
            raise InputError.at(path, None, "--model is for I-NoLLS .data files. Edit the job's [model].")
        return _load_toml(path, differences)
    from knolls.job.inolls import load_inolls

    job = load_inolls(path, model, differences)
    try:
        Objective(job.problem)
    except ProblemError as error:
        raise InputError.at(path, None, str(error)) from None
    return job


def _load_toml(path: Path, differences: bool) -> Job:
    top = _read(path).only(*KEYS, hints=HINTS)
    model, fit = top.section("model", required=True), top.section("fit").only(*FIT_KEYS, hints=HINTS)
    kind = model_kind(model)
    parameters = read_parameters(top.section("parameters", required=True))
    names = [parameter.name for parameter in parameters]
    constraints, spare = (_constraints(fit, key, names) for key in ("constraints", "spare_constraints"))
    settings = Settings(max_evaluations=fit.integer("max_evaluations", None, minimum=1))
    max_time, robust = read_duration(fit, "max_time"), read_robust(fit)

    section = top.section("data", required=True)
    data = read_data(section)
    spec = read_model(model, names, data)
    if differences:
        spec = replace(spec, analytic=False)
    groups = _groups(section, model, data)
    problem = _problem(parameters, data, spec, constraints, _labels(section, data))
    try:
        Objective(problem)
    except ProblemError as error:
        table, key = (fit, "constraints") if constraints else (top, "parameters")
        raise table.error(key, f"cannot be used. {error}") from None
    return Job(
        path=path,
        title=top.text("title", path.name),
        model=spec,
        problem=problem,
        columns=data.table.columns,
        rows=data.table.rows.tolist(),
        groups=groups,
        spare_constraints=spare,
        settings=settings,
        max_time=max_time,
        robust=robust,
        inputs=[path, data.path, *(path.parent / name for name in spec.recipe.files), *_mentioned(model)],
        x=_abscissas(section, kind, spec, data),
        y=data.measured[0],
        about=[f"Model: {_describe(model, kind)}", f"Data: {data.about}"],
    )


def _read(path: Path) -> Section:
    try:
        return Section.read(path)
    except InputError as error:
        if path.suffix.lower() == ".toml" or not path.is_file():
            raise
        hint = 'A job is a .toml file that names the data, or an I-NoLLS .data file; see "knolls init decay".'
        raise InputError(f"{error}\n{hint}") from None


def _problem(
    parameters: Sequence[Parameter],
    data: Data,
    spec: ModelSpec,
    constraints: Sequence[Constraint],
    labels: Sequence[str],
) -> Problem:
    return Problem(
        start=np.array([p.value for p in parameters]),
        observed=data.observed,
        sigma=data.sigma,
        lower=np.array([p.lower for p in parameters]),
        upper=np.array([p.upper for p in parameters]),
        fixed=np.array([p.fixed for p in parameters]),
        steps=np.array([p.step for p in parameters]),
        constraints=constraints,
        priors=[Prior(k, *p.prior) for k, p in enumerate(parameters) if p.prior],
        analytic=spec.analytic,
        quantize=spec.quantize,
        names=[p.name for p in parameters],
        labels=labels,
    )


def _constraints(fit: Section, key: str, names: Sequence[str]) -> list[Constraint]:
    try:
        return [parse_constraint(text, names) for text in fit.texts(key, [])]
    except FormulaError as error:
        raise fit.error(key, f"cannot be used: {error}") from None


def _cells(section: Section, key: str, data: Data, *defaults: str) -> list[str]:
    """The text of the column that a key names, or else of the first default that the data have."""
    table = data.table
    present = (name for name in table.names if name.casefold() in defaults)
    name = column_name(section, key, table) if key in section else next(present, None)
    return [] if name is None else table.text(place(table, name)).tolist()


def _labels(section: Section, data: Data) -> list[str]:
    cells = _cells(section, "label", data, "name", "label") or [""] * len(data.table)
    return [cell or f"row {row}" for cell, row in zip(cells, data.table.rows.tolist(), strict=True)]


def _groups(section: Section, model: Section, data: Data) -> list[str]:
    if "split" in model and "group" not in section:
        cells = _cells(model, "split", data)
        # A task for every row or two says nothing about which data belong together.
        if 2 * len(set(cells)) <= len(cells):
            return cells
    return _cells(section, "group", data, "property")


def _abscissas(section: Section, kind: str, spec: ModelSpec, data: Data) -> list[str]:
    table = data.table
    if "x" in section:
        name = column_name(section, "x", table)
        table.numbers(place(table, name), missing=True)
        return [name]
    if kind == "formula":
        names = [table.name(name) for name in spec.recipe.config["columns"] if not text_test(name)]
    else:
        names = [name for name, column in data.columns.items() if column.dtype.kind == "f"]
    return [name for name in dict.fromkeys(names) if name not in data.measured][:MAX_ABSCISSAS]


def _mentioned(model: Section) -> Iterator[Path]:
    """Every file or folder that some text of [model] names."""
    folder = model.source.parent
    for key in ("python", "jacobian", "potential"):
        if ":" in model.text(key, ""):
            yield locate(model.text(key), folder, model.source)[0]
    pending = list(model.values.values())
    while pending:
        match pending.pop():
            case str(name) if name.strip("./") and os.path.exists(folder / name):
                yield folder / name
            case list(values):
                pending += values
            case dict(table):
                pending += table.values()


def _describe(model: Section, kind: str) -> str:
    given = model.values[kind]
    if kind == "builtin":
        return f"diatomic, with the potential {model.text('potential')}"
    if kind == "programs":
        return "several programs"
    return " ".join(map(str, given)) if isinstance(given, list) else " ".join(str(given).split())
