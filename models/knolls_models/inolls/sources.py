"""Gather a CALCYJ routine's files on the master: its sources, and what they include or open."""

import os
import posixpath
import re
from collections.abc import Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from knolls_models.errors import InputError
from knolls_models.fortran import NUMBER
from knolls_models.model import ship_files
from knolls_models.paths import find_input
from knolls_models.text import read_text
from knolls_protocol.recipe import ShippedFile, is_inside

HEADER = "ls.par.h"
FIXED_FORM = (".f", ".for", ".ftn", ".f77", ".fpp")
FORTRAN = (*FIXED_FORM, ".f90", ".f95", ".f03", ".f08")
LINKED = (".c", ".o", ".a")

_INCLUDE = re.compile(r"""^([ \t]*(?:#[ \t]*)?include[ \t]*["'])([^"'\n]+)""", re.I | re.M)
_COMMENT = re.compile(r"!.*")
_FIXED_COMMENT = re.compile(r"^[c*].*|!.*", re.I | re.M)
_STRING = re.compile(r"""'([^'\n]*)'|"([^"\n]*)\"""")
_WORD = re.compile(r"""[^\s,'"]+""")
_OPEN = re.compile(r"\bopen\s*\((?:[^()]|\([^()]*\))*\)", re.I)
_WRITTEN = re.compile(r"""(?:status|action)\s*=\s*["'](?:new|replace|write)""", re.I)


class Sources(NamedTuple):
    compiled: list[str]
    """What goes on the compiler's command line, in order."""
    files: dict[str, ShippedFile]
    paths: list[Path]
    opened: list[str]
    """The files that were taken because the routine names them."""
    code: str
    """All of the Fortran, without comments."""


def defines_calcyj(text: str) -> bool:
    return bool(re.search(r"subroutine[\s&]*(?:\S[ \t]*)?calcyj\b", text, re.I))


def gather(paths: Sequence[Path], folders: Sequence[Path], records: str) -> Sources:
    """The files all land in one folder, so an INCLUDE is rewritten to the bare name of what it found.

    A file that the code names, or the `records` that are left for it to read, is looked for in `folders`.
    """
    files: dict[str, ShippedFile] = {}
    origins: dict[str, Path] = {}
    code: dict[str, str] = {}

    def add(path: Path, name: str, comment: re.Pattern[str] | None) -> str:
        if origins.setdefault(name, path).resolve() != path.resolve():
            raise InputError.at(path, None, f"it has the same name as {origins[name]}. Rename one of them.")
        if name in files:
            return name
        if comment is None:
            files.update(ship_files(path.parent, [path.name], path))
            return name
        files[name] = ShippedFile(b"")
        text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
        text = _INCLUDE.sub(lambda line: line[1] + include(line[2], path, comment), text)
        files[name], code[name] = ShippedFile(text.encode() + b"\n"), comment.sub("", text)
        return name

    def include(name: str, source: Path, comment: re.Pattern[str]) -> str:
        ours = PurePosixPath(name.strip()).name.lower() == HEADER
        try:
            path = find_input(name, source)
        except InputError:
            # It may be one of `paths`, or lie on the compiler's own path, as mpif.h does.
            return HEADER if ours else name
        return add(path, HEADER if ours else path.name, comment)

    given = [add(path, path.name, _comments(path.suffix.lower())) for path in paths]
    compiled = [name for name in given if Path(name).suffix.lower() in (*FORTRAN, *LINKED)]
    whole, opened = "\n".join(code.values()), []
    for name in sorted(_file_names(whole, records) - files.keys()):
        for folder in [folder for folder in folders if os.path.isfile(folder / name)][:1]:
            files.update(ship_files(folder, [name], paths[0]))
            origins[name] = folder / name
            opened.append(name)
    return Sources(_in_order(compiled, code), dict(sorted(files.items())), [*origins.values()], opened, whole)


def _comments(suffix: str) -> re.Pattern[str] | None:
    if suffix not in FORTRAN:
        return None
    return _FIXED_COMMENT if suffix in FIXED_FORM else _COMMENT


def _file_names(code: str, records: str) -> set[str]:
    """All that may name an input: strings, words of commands, and fort.N. Known outputs must not travel."""
    texts = [*_strings(code), *(word for word in _WORD.findall(records) if not NUMBER.fullmatch(word))]
    names = {text.strip() for text in texts}
    names |= {word for text in texts for word in re.split(r"[\s<>|;&,]+", text) if re.search(r"[./]", word)}
    names |= {f"fort.{unit}" for unit in re.findall(r"read\s*\(\s*(?:unit\s*=\s*)?(\d+)", code, re.I)}
    outputs = [word for text in texts for word in re.findall(r">\s*([^\s<>|;&]+)", text)]
    outputs += [name for call in _OPEN.findall(code) if _WRITTEN.search(call) for name in _strings(call)]
    return {posixpath.normpath(name) for name in names if is_inside(name)} - {
        *map(posixpath.normpath, outputs)
    }


def _strings(code: str) -> Iterator[str]:
    return (single or double for single, double in _STRING.findall(code))


def _in_order(names: Sequence[str], code: Mapping[str, str]) -> list[str]:
    """The Fortran files, each after those whose modules it uses; then what is only linked."""

    def found(pattern: str, name: str) -> list[str]:
        return re.findall(pattern, code[name].lower(), re.M)

    fortran = [name for name in names if name in code]
    homes = {module: name for name in fortran for module in found(r"^[ \t]*module[ \t]+(\w+)[ \t]*$", name)}
    needs = {
        name: [
            homes[used] for used in found(r"^[ \t]*use[ \t:]+(\w+)", name) if homes.get(used, name) != name
        ]
        for name in fortran
    }
    try:
        fortran = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        cause = "these files use each other's modules. Move a module to a file of its own."
        raise InputError.at(", ".join(error.args[1][1:]), None, cause) from None
    return [*fortran, *dict.fromkeys(name for name in names if name not in code)]
