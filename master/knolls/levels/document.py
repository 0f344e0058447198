"""result.json, which is also what --json prints. It is written a record a line, as it may hold millions."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from knolls.output import quantity
from knolls_models.levels import Levels
from knolls_models.levels.network.arrays import Floats
from knolls_models.levels.review import Review
from knolls_workers.atomic import replacing

VERSION = 1

Record = dict[str, Any]


def write_document(path: Path, levels: Levels, review: Review) -> None:
    """Lines are named by their places in `lines`, from 0, and groups by theirs in `groups`, from 1."""
    labels = levels.labels
    head = {
        "version": VERSION,
        "rss": levels.rss,
        "dof": levels.dof,
        "ground": labels[levels.groups[0].origin],
        "suspects": review.suspects,
        "unchecked": review.unchecked,
        "swapped": review.swapped,
        "slips": {labels[level]: labels[meant] for level, meant in review.slips.items()},
        "below_ground": [labels[level] for level in review.sunken],
    }
    lists: dict[str, Iterable[Record]] = {
        "groups": (vars(group) | {"origin": labels[group.origin]} for group in levels.groups),
        "levels": _levels(levels),
        "lines": _lines(levels),
    }
    encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as stream:
        stream.write("{\n" + ",\n".join(f'"{key}": {encode(value)}' for key, value in head.items()))
        for key, records in lists.items():
            stream.write(f',\n"{key}": [')
            stream.writelines(f"{',' * (k > 0)}\n {encode(record)}" for k, record in enumerate(records))
            stream.write("\n]")
        stream.write("\n}\n")


def _known(values: Floats) -> list[Any]:
    known: list[Any] = np.where(np.isfinite(values), values, np.array(None)).tolist()
    return known


def _levels(levels: Levels) -> Iterator[Record]:
    energies, d1, d2, d3 = map(_known, (levels.energies, levels.d1, levels.d2, levels.d3))
    groups = (levels.group + 1).tolist()
    counts = {mark: values.tolist() for mark, values in levels.counts.items()}
    bases = {label: _known(values) for label, values in levels.bases.items()}
    shifts = {str(group): _known(values) for group, values in levels.shifts.items()}
    for k, label in enumerate(levels.labels):
        record = {
            "label": label,
            "energy": quantity(energies[k], d2[k]),
            "d1": d1[k],
            "d3": d3[k] or None,
            "group": groups[k],
            "fixed": levels.fixed[k] or None,
        }
        for key, columns in ("counts", counts), ("bases", bases), ("shifts", shifts):
            if columns:
                record[key] = {name: values[k] for name, values in columns.items()}
        if levels.numerical_error is not None:
            record["numerical_error"] = float(levels.numerical_error[k])
        yield record


def _lines(levels: Levels) -> Iterator[Record]:
    found = levels.lines
    columns = [found.ritz, found.ritz_error, found.observed, found.uncertainty, found.weight]
    columns += [found.residual, found.deviation, found.score]
    for line, ritz, error, observed, uncertainty, weight, residual, deviation, score in zip(
        levels.line_list.lines, *map(_known, columns), strict=True
    ):
        yield {
            "lower": line.lower,
            "upper": line.upper,
            "ritz": quantity(ritz, error),
            "observed": quantity(observed, uncertainty),
            "weight": weight,
            "residual": residual,
            "deviation": deviation,
            "score": score,
            "flags": line.flags,
            "row": line.row,
        }
