"""The files that a Python file imports, found by reading it. Nothing is run."""

import ast
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path

from knolls_models.errors import InputError
from knolls_models.text import read_bytes

MAX_SOURCE_BYTES = 64 * 2**20
CODE_SUFFIXES = (".py", *EXTENSION_SUFFIXES)

_STDLIB = Path(os.__file__).parent
_OURS = ("knolls", "knolls_workers", "knolls_models", "knolls_solver", "knolls_protocol")


def parse_file(path: Path) -> ast.Module:
    content = read_bytes(path, MAX_SOURCE_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(content, str(path))
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = getattr(error, "msg", None) or str(error) or "it is nested too deeply"
        remedy = "Save it as UTF-8." if "null bytes" in cause or "codec" in cause else "Correct it."
        line = getattr(error, "lineno", None) or None
        raise InputError.at(path, line, f"not valid Python ({cause}). {remedy}") from None


def imported_files(first: Path, base: Path) -> set[Path]:
    """`first` and the user's own modules that it imports, directly or not, with whole packages.

    They are sought beside it, in `base`, in folders that the code adds to `sys.path`, and wherever this
    Python would find one that is not installed, as through PYTHONPATH or an editable install.
    """
    roots = [first.parent, base]
    found = {first, *(p / "__init__.py" for p in first.parents if base in p.parents)}
    found = set(filter(os.path.isfile, found))
    pending = sorted(found)
    while pending:
        path = pending.pop()
        try:
            nodes = list(ast.walk(parse_file(path)))
        except InputError:
            # Perhaps it is never imported. If it is, Python will say what is wrong with it.
            continue
        roots = list(dict.fromkeys([*roots, *_search_folders(nodes, [path.parent, base])]))
        fresh = {file for module in _modules(nodes, path, roots) for file in _members(module)} - found
        found |= fresh
        pending += sorted(file for file in fresh if file.suffix == ".py")
    return found


def is_installed(name: str, place: Path) -> bool:
    """Whether a module is a library's, and not one that the user may edit between two fits."""
    top = name.partition(".")[0]
    library = {"site-packages", "dist-packages"} & set(place.parts) or place.is_relative_to(_STDLIB)
    return bool(library) or top in sys.stdlib_module_names or top in _OURS


def _search_folders(nodes: Sequence[ast.AST], starts: Sequence[Path]) -> list[Path]:
    """In a file that touches `sys.path`, every folder that one of its texts names."""
    attributes = (n for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.value, ast.Name))
    if "sys.path" not in map(ast.unparse, attributes):
        return []
    texts = [n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]
    folders = (start / os.path.expanduser(text) for text in texts if "\0" not in text for start in starts)
    return [Path(os.path.abspath(folder)) for folder in folders if os.path.isdir(folder)]


def _modules(nodes: Sequence[ast.AST], path: Path, roots: Sequence[Path]) -> set[Path]:
    """Where each module that a file imports would lie, without its suffix."""
    modules: set[Path] = set()
    for node in nodes:
        match node:
            case ast.Import(names=aliases):
                level, names = 0, [alias.name for alias in aliases]
            case ast.ImportFrom(module=module, names=aliases, level=level):
                names = [f"{module or ''}.{alias.name}" for alias in aliases]
            case ast.Call(
                func=ast.Attribute(attr="import_module") | ast.Name(id="import_module" | "__import__"),
                args=[ast.Constant(value=str(literal)), *_],
            ) if literal.replace(".", "").isidentifier():
                level, names = 0, [literal]
            case _:
                continue
        for parts in (name.strip(".").split(".") for name in names):
            starts = path.parents[level - 1 : level] if level else roots
            if not level and not any(any(_members(root / parts[0])) for root in roots):
                starts = [*roots, *_uninstalled(parts[0])]
            modules |= {start.joinpath(*parts[: k + 1]) for start in starts for k in range(len(parts))}
    return modules


def _uninstalled(name: str) -> list[Path]:
    """The folders from which this Python imports a top-level module, unless it is an installed one."""
    try:
        spec = find_spec(name)
    except (ImportError, ValueError):
        return []
    places = [] if spec is None else [*(spec.submodule_search_locations or ())] or [spec.origin or ""]
    folders = (Path(os.path.abspath(place)).parent for place in places if place)
    return [folder for folder in folders if not is_installed(name, folder)]


def _members(module: Path) -> Iterator[Path]:
    """The files of a module, or of a whole package with its data."""
    yield from filter(os.path.isfile, (Path(f"{module}{suffix}") for suffix in CODE_SUFFIXES))
    if os.path.isfile(module / "__init__.py"):
        yield from (
            member
            for member in module.rglob("*")
            if os.path.isfile(member)
            and not any(part.startswith((".", "__pycache__")) for part in member.relative_to(module).parts)
        )
