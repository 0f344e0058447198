"""An I-NoLLS .data file and its --model, as a Job."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from knolls.job.definition import Job
from knolls_models.errors import InputError
from knolls_models.inolls import specs
from knolls_models.inolls.datafile import DataFile, read_data_file
from knolls_models.inolls.sources import FORTRAN, gather
from knolls_models.model import ModelSpec
from knolls_solver.problem import Constraint, Problem


def load_inolls(path: Path, model: str | None, differences: bool) -> Job:
    file = read_data_file(path)
    names = _distinct(file.parameters.labels, "p")
    model = model or _beside(path)
    spec, inputs, opened = _model(file, names, model, path)
    if differences:
        spec = replace(spec, analytic=False)
    given = file.constraints
    constraints = list(
        map(Constraint, given.reals, given.values.tolist(), _distinct(given.labels, "constraint "))
    )
    problem = Problem(
        start=file.parameters.values,
        observed=file.data.values,
        sigma=file.sigma,
        fixed=~file.parameters.included,
        constraints=[constraints[k] for k in np.flatnonzero(given.included)],
        included=file.data.included,
        analytic=spec.analytic,
        names=names,
        labels=[label or f"datum {k}" for k, label in enumerate(file.data.labels, 1)],
    )
    controls = specs.control_columns(file)
    derivatives = "its own derivatives" if spec.analytic else "derivatives by differences"
    return Job(
        path=path,
        title=file.title or path.name,
        model=spec,
        problem=problem,
        columns={**controls, "observed": file.data.values, "sigma": file.sigma},
        rows=range(1, len(file.sigma) + 1),
        spare_constraints=[constraints[k] for k in np.flatnonzero(~given.included)],
        inputs=[path, *inputs],
        x=[name for name in controls if name.startswith("rcy")][:1],
        about=[
            f"Model: {model}, with {derivatives}",
            *[f"Sent with it, since it names them: {', '.join(opened)}"] * bool(opened),
            f"Data: {path.name}, an I-NoLLS file",
        ],
    )


def automatic(job: Job) -> Job:
    """The job for a fit that will switch nothing on: CALCYJ is spared the derivatives that are left out."""
    fixed, included = job.problem.fixed, job.problem.included
    if job.model.recipe.factory != specs.CALCYJ_FACTORY or fixed is None or included is None:
        return job
    return replace(job, model=specs.with_super_jacobian(job.model, included, ~fixed))


def _model(
    file: DataFile, names: Sequence[str], model: str, path: Path
) -> tuple[ModelSpec, list[Path], list[str]]:
    """The model, the files that it is made of, and the names of those that it opens."""
    script, colon, _ = model.rpartition(":")
    if model.lower().endswith(".py"):
        raise InputError.at(model, None, f'--model needs a function too. Write "{model}:predict".')
    if colon and script.lower().endswith(".py"):
        found = _find(script, path)
        spec = specs.function_spec(file, names, found.name + model[len(script) :], found.parent, found)
        return spec, [found.parent / name for name in spec.recipe.files], []
    listed = [model] if os.path.exists(model) else [name.strip() for name in model.split(",") if name.strip()]
    paths = [_find(name, path) for name in listed or [model]]
    sources = gather(paths, [path.parent, paths[0].parent, Path()], "\n".join(file.lines[file.consumed :]))
    return specs.calcyj_spec(file, sources), sources.paths, sources.opened


def _find(name: str, path: Path) -> Path:
    """A file of --model: from the working folder, as a shell completes it, or else beside the data file."""
    for found in (Path(name), path.parent / name):
        if os.path.exists(found):
            return found
    raise InputError.at(name, None, f"there is no such file, here or beside {path.name}. Correct --model.")


def _beside(path: Path) -> str:
    found = [p for p in path.parent.iterdir() if p.stem.lower() == "calcyj" and p.suffix.lower() in FORTRAN]
    if len(found) != 1:
        remedy = "Add --model calcyj.f, or --model file.py:function."
        raise InputError.at(path, None, f"an I-NoLLS data file does not name its model. {remedy}")
    return str(found[0])


def _distinct(labels: Sequence[str], prefix: str) -> list[str]:
    """Labels as names: a blank one or a repeated one gets its record's number."""
    counts = Counter(labels)
    return [
        label if label and counts[label] == 1 else f"{label}#{k}" if label else f"{prefix}{k}"
        for k, label in enumerate(labels, 1)
    ]
