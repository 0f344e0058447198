"""A name for what a live Python object computes, which is the same from one run of a program to the next.

It covers the user's own code and all the data that this code can reach: defaults, closures, globals and
attributes. Installed libraries count by name. A pickle would not do, for its bytes change with line
numbers, file names and the order of sets.
"""

import copyreg
import ctypes
import dis
import hashlib
import importlib.util
import logging
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_OURS = ("knolls", "knolls_models", "knolls_protocol", "knolls_solver", "knolls_workers")
_BOOKKEEPING = ("__doc__", "__module__", "__firstlineno__", "__slotnames__", "__dict__", "__weakref__")


def fingerprint(root: object) -> str:
    hasher = hashlib.sha256()
    # Holding each object keeps its id from being used again.
    seen: dict[int, tuple[int, object]] = {}
    pending = [root]
    while pending:
        value = pending.pop()
        if value is None or type(value) in (bool, int, float, complex, str):
            label: str | bytes = hex(value) if type(value) is int else repr(value)
        elif id(value) in seen:
            label = f"@{seen[id(value)][0]}"
        else:
            if not isinstance(value, tuple | frozenset | bytes | np.generic | np.dtype):
                seen[id(value)] = len(seen), value
            label, members = _take_apart(value)
            pending += [*members, len(members)]
        hasher.update(label if isinstance(label, bytes) else label.encode(errors="backslashreplace"))
        hasher.update(b"\0")
    return hasher.hexdigest()[:32]


def is_users(module: str | None) -> bool:
    """Whether a module is the user's own work, and not part of Python or of an installed library."""
    if not isinstance(module, str) or module == "__main__" or module not in sys.modules:
        return True
    file = getattr(sys.modules[module], "__dict__", {}).get("__file__")
    if not isinstance(file, str):
        return module.partition(".")[0] not in sys.stdlib_module_names and "." not in module
    return module.partition(".")[0] not in _OURS and not _is_installed(file)


@cache
def _is_installed(file: str) -> bool:
    path = Path(file)
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or path.is_relative_to(
        sysconfig.get_path("stdlib")
    )


def _take_apart(value: Any) -> tuple[str | bytes, list[Any]]:
    if isinstance(value, bytes | bytearray):
        return hashlib.sha256(value).digest(), []
    if type(value) in (list, tuple):
        return type(value).__name__, list(value)
    if type(value) is dict:
        return "dict", [*value, *value.values()]
    if isinstance(value, set | frozenset):
        return "set", sorted(map(fingerprint, value))
    if type(value) in (np.ndarray, np.memmap) or isinstance(value, np.generic):
        return f"{value.dtype}{value.shape}", [value.tolist() if value.dtype.hasobject else value.tobytes()]
    if isinstance(value, CodeType):
        return value.co_code, [value.co_consts, value.co_names, value.co_exceptiontable]
    if isinstance(value, FunctionType):
        return _function(value)
    if isinstance(value, MethodType):
        return "method", [value.__func__, value.__self__]
    if isinstance(value, ModuleType):
        # Code that is handed a module may use any part of it.
        own = value.__name__ != "__main__" and is_users(value.__name__)
        return value.__name__, _content(value.__dict__.get("__file__")) if own else []
    if isinstance(value, type):
        if not is_users(value.__module__):
            return f"{value.__module__}.{value.__qualname__}", []
        body = {name: member for name, member in vars(value).items() if name not in _BOOKKEEPING}
        return "class", [value.__bases__, body, _defining_library(value)]
    if isinstance(value, property):
        return "property", [value.fget]
    if isinstance(value, ctypes.CDLL):
        return "library", _content(value._name)
    if isinstance(value, logging.Logger):
        return "logger", []
    return _instance(value)


def _function(function: FunctionType) -> tuple[str, list[Any]]:
    cells = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):
            cells.append(cell.cell_contents)
    if not is_users(function.__globals__.get("__name__")):
        return f"{function.__module__}.{function.__qualname__}", cells
    operations = list(_operations(function.__code__))
    names = sorted({o.argval for o in operations if o.opcode in dis.hasname})
    read = {o.argval for o in operations if o.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    imported = sorted({o.argval for o in operations if o.opname == "IMPORT_NAME"})
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    reached = [*cells, *defaults, *_named(function.__globals__, sorted(read))]
    modules: set[int] = set()
    for value in reached:  # The list grows: of the user's modules, the attributes that this code names.
        if isinstance(value, ModuleType) and is_users(value.__name__) and id(value) not in modules:
            modules.add(id(value))
            reached += _named(vars(value), names)
    return "function", [function.__code__, vars(function), *reached, *map(_source, imported)]


def _instance(value: Any) -> tuple[str, list[Any]]:
    """An object is what it would pickle. One that cannot be pickled, a lock say, is its attributes."""
    # Decorators such as `cache` and `staticmethod` hide the function behind these.
    wrapped = [getattr(value, name, None) for name in ("__wrapped__", "func") if name in dir(value)]
    try:
        registered = copyreg.dispatch_table.get(type(value))
        reduced = registered(value) if registered else value.__reduce_ex__(4)
    except Exception:
        attributes = getattr(value, "__dict__", None) if is_users(type(value).__module__) else None
        name = getattr(value, "__name__", None) if "__name__" in dir(value) else None
        return "object", [type(value), name, attributes, wrapped]
    if isinstance(reduced, str):
        return reduced, [wrapped, _defining_library(value)]
    return "object", [wrapped, *(list(part) if isinstance(part, Iterator) else part for part in reduced)]


def _operations(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _operations(constant)


def _named(namespace: Mapping[str, Any], names: Iterable[str]) -> list[Any]:
    return [namespace[name] for name in names if name in namespace and not name.startswith("__")]


def _defining_library(value: object) -> ModuleType | None:
    module = sys.modules.get(getattr(value, "__module__", None) or "")
    return module if module and _is_compiled(module) else None


def _is_compiled(module: ModuleType) -> bool:
    file = module.__dict__.get("__file__")
    return isinstance(file, str) and file.endswith(tuple(EXTENSION_SUFFIXES)) and is_users(module.__name__)


def _source(module: str) -> list[bytes]:
    """The files of a module of the user's that a function imports as it runs."""
    try:
        spec = importlib.util.find_spec(module.partition(".")[0])
    except (ImportError, ValueError):
        return []
    if spec is None or not spec.has_location or not spec.origin or _is_installed(spec.origin):
        return []
    if spec.name in _OURS:
        return []
    members = sorted(Path(spec.origin).parent.rglob("*.py")) if spec.submodule_search_locations else []
    return [content for path in members or [Path(spec.origin)] for content in _content(str(path))]


def _content(file: str | None) -> list[bytes]:
    return [Path(file).read_bytes()] if file and Path(file).is_file() else []
