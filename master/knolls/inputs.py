"""The input files of a batch."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path

from knolls_models.errors import InputError
from knolls_models.paths import same_file


def unfolded(paths: Iterable[Path]) -> list[Path]:
    """Folders give way to their files, with run9 before run10."""

    def natural(path: Path) -> list[str]:
        parts = re.split(r"(\d+)", path.name)
        return [part.zfill(20) if part.isdecimal() else part.casefold() for part in parts]

    found: list[Path] = []
    for path in paths:
        inside = [p for p in path.iterdir() if p.is_file() and p.name[0] != "."] if path.is_dir() else []
        found += sorted(inside, key=natural) or [path]
    return found


def keep_inputs(inputs: Iterable[Path], out: Path, written: Collection[str]) -> None:
    """Refuse an input that is one of the files `written` to `out`, or lies in one of those folders."""
    for path in inputs:
        for place in (path, path.absolute().parent):
            if place.name.casefold() in written and same_file(place, out / place.name):
                raise InputError.at(
                    path, None, "the results would replace this input. Give another folder with --out."
                )
