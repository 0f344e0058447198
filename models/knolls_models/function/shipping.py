"""Gather a Python model's files on the master, by reading its imports. Nothing is run."""

import ast
import os
import warnings
from collections.abc import Iterator, Sequence
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import NamedTuple

from knolls_models.errors import InputError
from knolls_models.model import ship_files
from knolls_models.paths import find_input
from knolls_models.settings import suggestion
from knolls_models.text import read_bytes
from knolls_protocol.recipe import ShippedFile

MAX_SOURCE_BYTES = 64 * 2**20


class ShippedFunction(NamedTuple):
    file: str
    """The function's file, by its name among `files`."""
    name: str
    files: dict[str, ShippedFile]


def ship_function(
    reference: str, folder: Path, source: str | Path, files: Sequence[str] = ()
) -> ShippedFunction:
    """Ship "model.py:predict" with what it imports from beside it, and `files`, all relative to `folder`."""
    path, name = locate(reference, folder, source)
    _check_defined(path, name)
    base = Path(os.path.abspath(folder))
    path = Path(os.path.abspath(path))
    if not path.is_relative_to(base):
        base = path.parent
        while (base / "__init__.py").is_file() and base != base.parent:
            base = base.parent
    roots = list(dict.fromkeys([path.parent, base]))
    found = [member.relative_to(base).as_posix() for member in _closure(path, roots, base)]
    shipped = ship_files(base, found, source) | ship_files(folder, files, source)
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


def _closure(first: Path, roots: Sequence[Path], base: Path) -> set[Path]:
    found = {first}
    pending = [first]
    while pending:
        path = pending.pop()
        try:
            tree = _parse(path)
        except InputError:
            # Perhaps it is never imported. If it is, Python will say what is wrong with it.
            continue
        needed = [member for module in _imports(tree, path, roots) for member in _members(module, base)]
        needed += [above / "__init__.py" for above in path.parents if base in above.parents]
        fresh = {member for member in needed if member not in found and member.is_file()}
        found |= fresh
        pending += [member for member in fresh if member.suffix == ".py"]
    return found


def _imports(tree: ast.Module, path: Path, roots: Sequence[Path]) -> set[Path]:
    """Where each module that a file imports would lie, without its suffix."""
    modules: set[Path] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            starts, names = roots, [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            starts = path.parents[node.level - 1 : node.level] if node.level else roots
            names = [f"{node.module or ''}.{alias.name}" for alias in node.names]
        else:
            continue
        for parts in (name.strip(".").split(".") for name in names):
            modules |= {start.joinpath(*parts[: k + 1]) for start in starts for k in range(len(parts))}
    return modules


def _members(module: Path, base: Path) -> Iterator[Path]:
    """The files of a module, or of a whole package with its data."""
    if base not in module.parents:
        return
    yield from (module.with_name(module.name + suffix) for suffix in (".py", *EXTENSION_SUFFIXES))
    if (module / "__init__.py").is_file():
        for member in module.rglob("*"):
            if not any(part.startswith((".", "__pycache__")) for part in member.relative_to(module).parts):
                yield member


def _parse(path: Path) -> ast.Module:
    content = read_bytes(path, MAX_SOURCE_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(content, str(path))
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = getattr(error, "msg", None) or str(error) or "it is nested too deeply"
        remedy = "Save it as UTF-8." if "null bytes" in cause or "codec" in cause else "Correct it."
        line = getattr(error, "lineno", None) or None
        raise InputError.at(path, line, f"not valid Python ({cause}). {remedy}") from None


def _check_defined(path: Path, name: str) -> None:
    functions, others = [], []
    for node in ast.walk(_parse(path)):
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
