"""Gather a Python model's files on the master."""

import ast
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from knolls_models.errors import InputError
from knolls_models.function.imports import CODE_SUFFIXES, imported_files, parse_file
from knolls_models.function.opened import named_files
from knolls_models.model import ship_files
from knolls_models.paths import find_input, same_file
from knolls_models.settings import suggestion
from knolls_protocol.codec import digest
from knolls_protocol.recipe import ShippedFile

CHECKSUMS = ".checksums"
"""Stands in for the user's files that lie elsewhere, so that an edit to one makes this another model."""
MAX_NAMED_BYTES = 64 * 2**20
"""A larger file travels only if `files` lists it, and where it lies elsewhere is known by its date."""


class ShippedFunction(NamedTuple):
    file: str
    """The function's file, by its name among `files`."""
    name: str
    files: dict[str, ShippedFile]


def ship_function(
    reference: str, folder: Path, source: str | Path, data: Iterable[Path] = ()
) -> ShippedFunction:
    """Ship "model.py:predict", relative to `folder`, with what it imports or opens from beside it.

    The job's own files, `source` and `data`, are left out: other weights must not make this another model.
    """
    path, name = locate(reference, folder, source)
    _check_defined(path, name)
    base = Path(os.path.abspath(folder))
    path = Path(os.path.abspath(path))
    if not path.is_relative_to(base):
        base = path.parent
        while (base / "__init__.py").is_file() and base != base.parent:
            base = base.parent
    found = imported_files(path, base)
    near, far = named_files((file for file in found if file.suffix == ".py"), base)
    own = [Path(source), *data]
    near = {file for file in near if file.stat().st_size <= MAX_NAMED_BYTES and not _is_jobs(file, base, own)}
    beside = {file for file in found if file.is_relative_to(base)} | near
    shipped = ship_files(base, [file.relative_to(base).as_posix() for file in beside], source)
    if elsewhere := {file for file in found - beside if file.name.endswith(CODE_SUFFIXES)} | far:
        shipped[CHECKSUMS] = ShippedFile("\n".join(sorted(map(_checksum, elsewhere))).encode())
    return ShippedFunction(path.relative_to(base).as_posix(), name, dict(sorted(shipped.items())))


def locate(reference: str, folder: Path, source: str | Path) -> tuple[Path, str]:
    """The file and the function that a reference names. "package.module:function" is also understood."""
    file, _, name = (part.strip() for part in reference.rpartition(":"))
    if not file or file.endswith(":") or not name.isidentifier():
        raise InputError.at(
            source, None, f'"{reference}" does not name a function. Write "file.py:function".'
        )
    if not file.lower().endswith(".py"):
        file = file.replace(".", "/") + ".py"
    return find_input(file, folder / Path(source).name), name


def _is_jobs(file: Path, base: Path, own: Iterable[Path]) -> bool:
    """Whether this is the job, its data, or among the results of a fit."""
    result = file.parent != base and (file.parent / "journal.knolls").exists()
    return result or any(same_file(file, other) for other in own)


def _checksum(path: Path) -> str:
    status = path.stat()
    whole = 0 < status.st_size <= MAX_NAMED_BYTES and os.access(path, os.R_OK)
    # The files of /proc have no size, and change all the time.
    stamp = f"{status.st_size} {status.st_size and status.st_mtime_ns}".encode()
    return digest(os.fsencode(path.name), path.read_bytes() if whole else stamp)


def _check_defined(path: Path, name: str) -> None:
    tree = parse_file(path)
    functions, others = [], []
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            functions.append(node.name)
        elif isinstance(node, ast.alias):
            others.append(node.asname or node.name)
        elif isinstance(node, ast.Name) and (
            isinstance(node.ctx, ast.Store) or node.id in ("globals", "exec")
        ):
            others.append(node.id)
    # The last four define names in ways that only running the file would show.
    if not {name, "*", "__getattr__", "globals", "exec"} & {*functions, *others}:
        raise InputError.at(path, None, f'there is no "{name}". {suggestion(name, functions, "functions")}')
    if [*functions, *others].count(name) == 1:
        for node in tree.body:
            if isinstance(node, ast.FunctionDef) and node.name == name and not _takes_two(node):
                remedy = "It must take two arguments: the parameters, and the data (or the distances)."
                raise InputError.at(
                    path, node.lineno, f"{name}({ast.unparse(node.args)}) will not do. {remedy}"
                )


def _takes_two(function: ast.FunctionDef) -> bool:
    given = function.args
    most = len(given.posonlyargs) + len(given.args)
    fits = most - len(given.defaults) <= 2 and (most >= 2 or given.vararg is not None)
    return fits or bool(function.decorator_list)
