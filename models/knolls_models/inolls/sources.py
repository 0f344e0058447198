"""Gather a CALCYJ routine's files on the master: its sources, what they include, and its other files."""

import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from knolls_models.errors import InputError
from knolls_models.model import ship_files
from knolls_models.paths import find_input
from knolls_models.text import read_text
from knolls_protocol.recipe import ShippedFile

HEADER = "ls.par.h"
FIXED_FORM = (".f", ".for", ".ftn", ".f77", ".fpp")
FORTRAN = (*FIXED_FORM, ".f90", ".f95", ".f03", ".f08")
LINKED = (".c", ".o", ".a")

_INCLUDE = re.compile(r"""^([ \t]*(?:#[ \t]*)?include[ \t]*["'])([^"'\n]+)""", re.IGNORECASE | re.MULTILINE)
_COMMENT = re.compile(r"!.*")
_FIXED_COMMENT = re.compile(r"^[c*].*|!.*", re.IGNORECASE | re.MULTILINE)


class Sources(NamedTuple):
    compiled: list[str]
    """What goes on the compiler's command line, in order."""
    files: dict[str, ShippedFile]
    paths: list[Path]
    code: str
    """All of the Fortran, in capitals and without comments or blanks."""

    def dimension(self, name: str) -> int | None:
        """A dimension that the user's own files set, as in PARAMETER (MXDATA = 500)."""
        found = re.search(rf"[(,:]{name}=(\d{{1,9}})[,)\n]", self.code)
        return int(found[1]) if found else None


def gather(paths: Sequence[Path]) -> Sources:
    """The files all land in one folder, so an INCLUDE is rewritten to the bare name of what it found."""
    files: dict[str, ShippedFile] = {}
    origins: dict[str, Path] = {}
    code: list[str] = []

    def add(path: Path, name: str, comment: re.Pattern[str] | None) -> str:
        if origins.setdefault(name, path).resolve() != path.resolve():
            raise InputError.at(path, None, f"it has the same name as {origins[name]}. Rename one of them.")
        if name in files:
            return name
        if comment is None:
            files.update(ship_files(path.parent, [path.name], path))
            return name
        files[name] = ShippedFile(b"")
        text = _INCLUDE.sub(lambda line: line[1] + include(line[2], path, comment), read_text(path))
        files[name] = ShippedFile(text.encode() + b"\n")
        code.append(re.sub(r"[ \t]", "", comment.sub("", text)).upper())
        return name

    def include(name: str, source: Path, comment: re.Pattern[str]) -> str:
        ours = PurePosixPath(name.strip()).name.lower() == HEADER
        try:
            path = find_input(name, source)
        except InputError:
            # It may lie on the compiler's own path, as mpif.h does.
            return HEADER if ours else name
        return add(path, HEADER if ours else path.name, comment)

    compiled = []
    for path in paths:
        suffix = path.suffix.lower()
        name = add(path, path.name, _comments(suffix))
        compiled += [name] * (suffix in (*FORTRAN, *LINKED))
    return Sources(compiled, dict(sorted(files.items())), list(origins.values()), "\n".join([*code, ""]))


def _comments(suffix: str) -> re.Pattern[str] | None:
    if suffix not in FORTRAN:
        return None
    return _FIXED_COMMENT if suffix in FIXED_FORM else _COMMENT
