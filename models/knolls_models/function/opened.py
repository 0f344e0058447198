"""The data files and libraries that a Python model names in its code, found by reading it. Nothing is run.

Paths are worked out as the model will see them: relative ones from the job's folder, as is `__file__`.
"""

import ast
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from knolls_models.errors import InputError
from knolls_models.function.imports import parse_file

_MAX_DEPTH = 40
_UNCHANGED = {"str", "fspath", "abspath", "realpath", "normpath", "resolve", "absolute", "as_posix"}
_JOINS = {"Path", "PurePath", "join", "joinpath"}
_READS = {"load", "loadtxt", "genfromtxt", "fromfile", "loadmat", "CDLL", "LoadLibrary"}
_WRITES = {"save", "savez", "savetxt", "savefig", "to_csv", "write_text", "write_bytes", "touch"}


def named_files(sources: Iterable[Path], base: Path) -> tuple[set[Path], set[Path]]:
    """The files below `base` that the code names by relative paths, and those it reads by absolute ones.

    The second set has no file that the code also writes, for that is a log or a cache.
    """
    named: set[str] = set()
    uses: defaultdict[str, set[str]] = defaultdict(set)
    for source in sources:
        try:
            tree = parse_file(source)
        except InputError:
            continue
        code = _Code(tree, str(source.relative_to(base) if source.is_relative_to(base) else source))
        if source.is_relative_to(base):
            named.update(code.paths())
        for path, use in code.uses():
            uses[path].add(use)
    named -= {path for path, how in uses.items() if how == {"write"}}
    relative = (Path(os.path.normpath(base / path)) for path in named if not os.path.isabs(path))
    beside = {path for path in relative if path.is_relative_to(base) and os.path.isfile(path)}
    read = (path for path, how in uses.items() if how == {"read"} and os.path.isabs(path))
    return beside, {Path(path) for path in read if os.path.isfile(path)}


class _Code:
    def __init__(self, tree: ast.Module, file: str) -> None:
        # What a script does when it is run by itself is no part of the model.
        self._body = [s for s in tree.body if not (isinstance(s, ast.If) and "__name__" in _names(s.test))]
        self._nodes = [node for statement in self._body for node in ast.walk(statement)]
        self._used = {n.id for n in self._nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)}
        self._known = {"__file__": file}
        for node in self._nodes:
            if (name := _assigned(node)) and (path := self._path(getattr(node, "value", None))) is not None:
                self._known.setdefault(name, path)

    def paths(self) -> Iterator[str]:
        """Every whole path that the code spells out. Most are just texts, which name no file."""
        pending: list[ast.AST] = list(self._body)
        while pending:
            node = pending.pop()
            value = self._path(getattr(node, "value", None))
            if (name := _assigned(node)) in self._used and value is not None and value == self._known[name]:
                continue  # It may be joined to a folder where it is used.
            if (path := self._path(node)) is not None:
                yield path
            elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
                # A name in an unknown folder says nothing.
                pending += [node.left] if self._path(node.right) else [node.left, node.right]
            elif not (isinstance(node, ast.Call) and _callee(node) in _JOINS):
                pending += ast.iter_child_nodes(node)

    def uses(self) -> Iterator[tuple[str, str]]:
        """The paths that calls "read" or "write"."""
        for node in self._nodes:
            if not isinstance(node, ast.Call):
                continue
            name, (first, *others) = _callee(node), self._operands(node) or [None]
            modes = [*others[:1], *(self._path(k.value) for k in node.keywords if k.arg == "mode")]
            if first is None:
                continue
            if name in _WRITES or (
                name in ("open", "File") and any(m is None or m.strip("rbt") for m in modes)
            ):
                yield first, "write"
            elif name in (*_READS, "open", "File") or name.startswith("read_"):
                yield first, "read"

    def _operands(self, call: ast.Call, depth: int = 0) -> list[str | None]:
        """A call's arguments as paths, after the path whose method it is."""
        owner = self._path(call.func.value, depth) if isinstance(call.func, ast.Attribute) else None
        return [*([] if owner is None else [owner]), *(self._path(part, depth) for part in call.args)]

    def _path(self, node: ast.AST | None, depth: int = 0) -> str | None:
        if (depth := depth + 1) > _MAX_DEPTH:
            return None
        match node:
            case ast.Constant(value=str(text)) if len(text) < 4096:
                return text
            case ast.Name(id=name, ctx=ast.Load()):
                return self._known.get(name)
            case ast.FormattedValue(value=value):
                return self._path(value, depth)
            case ast.Attribute(value=value, attr="parent"):
                return _combined("dirname", [self._path(value, depth)])
            case ast.BinOp(left=left, op=ast.Div() | ast.Add() as operator, right=right):
                parts = [self._path(left, depth), self._path(right, depth)]
                return _combined("join" if isinstance(operator, ast.Div) else "+", parts)
            case ast.JoinedStr(values=values):
                return _combined("+", [self._path(value, depth) for value in values])
            case ast.Call():
                return _combined(_callee(node), self._operands(node, depth))
        return None


def _combined(operation: str, operands: list[str | None]) -> str | None:
    parts = [part for part in operands if part is not None]
    if operation in ("cwd", "getcwd"):
        return "."
    if not parts or len(parts) < len(operands) or sum(map(len, parts)) > 4096:
        return None
    if operation == "+" or operation in _UNCHANGED:
        return "".join(parts)
    if operation == "expanduser":
        return os.path.expanduser(parts[0])
    if operation in ("dirname", "with_name"):
        return os.path.normpath(os.path.join(parts[0], "..", *parts[1:]))
    return os.path.join(*parts) if operation in _JOINS else None


def _assigned(node: ast.AST) -> str:
    match node:
        case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
            return name
    return ""


def _callee(call: ast.Call) -> str:
    return str(getattr(call.func, "attr", getattr(call.func, "id", "")))


def _names(node: ast.AST) -> set[str]:
    return {name.id for name in ast.walk(node) if isinstance(name, ast.Name)}
