"""Gather a Python model's files on the master."""

import ast
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from knolls_models.errors import InputError
from knolls_models.function.imports import CODE_SUFFIXES, imported_files, parse_file
from knolls_models.model import ship_files
from knolls_models.paths import find_input
from knolls_models.settings import suggestion
from knolls_models.text import read_bytes
from knolls_protocol.codec import digest
from knolls_protocol.recipe import ShippedFile

CHECKSUMS = ".checksums"
"""Stands in for the user's modules that lie elsewhere, so that an edit to one makes this another model."""


class ShippedFunction(NamedTuple):
    file: str
    """The function's file, by its name among `files`."""
    name: str
    files: dict[str, ShippedFile]


def ship_function(reference: str, folder: Path, source: str | Path) -> ShippedFunction:
    """Ship "model.py:predict", relative to `folder`, with what it imports from beside it."""
    path, name = locate(reference, folder, source)
    _check_defined(path, name)
    base = Path(os.path.abspath(folder))
    path = Path(os.path.abspath(path))
    if not path.is_relative_to(base):
        base = path.parent
        while (base / "__init__.py").is_file() and base != base.parent:
            base = base.parent
    found = imported_files(path, base)
    beside = {file for file in found if file.is_relative_to(base)}
    shipped = ship_files(base, [file.relative_to(base).as_posix() for file in beside], source)
    if elsewhere := found - beside:
        shipped[CHECKSUMS] = ShippedFile(_checksums(elsewhere))
    return ShippedFunction(path.relative_to(base).as_posix(), name, dict(sorted(shipped.items())))


def locate(reference: str, folder: Path, source: str | Path) -> tuple[Path, str]:
    """The file and the function that a reference names. "package.module:function" is also understood."""
    file, _, name = (part.strip() for part in reference.rpartition(":"))
    if not file or not name.isidentifier():
        raise InputError.at(
            source, None, f'"{reference}" does not name a function. Write "file.py:function".'
        )
    if not file.lower().endswith(".py"):
        file = file.replace(".", "/") + ".py"
    return find_input(file, folder / Path(source).name), name


def _checksums(paths: Iterable[Path]) -> bytes:
    code = (path for path in paths if path.name.endswith(CODE_SUFFIXES))
    return "\n".join(sorted(digest(os.fsencode(path.name), read_bytes(path)) for path in code)).encode()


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
