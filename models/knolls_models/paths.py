"""File names written in control files, which often come from another machine and from Windows."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from knolls_models.errors import InputError


def find_input(name: str, control: Path, line: int | None = None) -> Path:
    """The file that `control` means by `name`.

    The name is tried as written, relative to the control file's folder. Then it is tried with either kind
    of slash, in any letter case, and without more and more of its leading folders, so that
    C:\\Work\\LINES.TXT finds lines.txt beside the control file.
    """
    parts = _parts(name)
    for path in [control.parent / _bare(name), control.parent / _bare(name).replace("\\", "/")]:
        if os.path.isfile(path):
            return path
    for skipped in range(len(parts)):
        found = [path for path in _in_any_case(control.parent, parts[skipped:]) if os.path.isfile(path)]
        if len(found) == 1:
            return found[0]
        if found:
            choices = " or ".join(map(str, found))
            raise InputError.at(control, line, f'"{name}" could be {choices}. Match the letter case of one.')
    raise InputError.at(
        control, line, f'cannot find the file "{name}". Put it beside {control.name}, or correct the name.'
    )


def place_output(
    name: str, control: Path, out: Path | None, taken: Iterable[Path], line: int | None = None
) -> Path:
    """Where to write the output that `control` calls `name`: in `out`, else in the control file's folder.

    Only without `out` are the name's own folders kept, and only if they exist below the control file's. A
    name that would replace the control file or one of `taken`, on any file system, is refused.
    """
    parts = _parts(name)
    if not parts or parts[-1] == ".." or "\0" in name:
        raise InputError.at(control, line, f'"{name}" is not a file name. Give a name for the output.')
    folder = control.parent if out is None else out
    if out is None and ".." not in parts:
        folders = [path for path in _in_any_case(folder, parts[:-1]) if os.path.isdir(path)]
        folder = folders[0] if folders else folder
    path = folder / parts[-1]
    for other in [control, *taken]:
        if same_file(path, other):
            raise InputError.at(
                control, line, f'the output "{name}" would overwrite {other}. Give it another name.'
            )
    return path


def same_file(one: Path, other: Path) -> bool:
    """Whether two paths are one file, here or on a file system that ignores letter case."""
    try:
        if os.path.samefile(one, other):
            return True
    except OSError:
        pass
    return os.path.realpath(one).casefold() == os.path.realpath(other).casefold()


def _bare(name: str) -> str:
    return name.strip().strip("\"'")


def _parts(name: str) -> list[str]:
    return [part for part in re.split(r"[\\/]|^[A-Za-z]:", _bare(name)) if part not in ("", ".")]


def _in_any_case(folder: Path, parts: list[str]) -> list[Path]:
    if not parts:
        return [folder]
    if os.path.exists(folder / parts[0]):
        entries = [parts[0]]
    else:
        try:
            entries = sorted(entry for entry in os.listdir(folder) if entry.casefold() == parts[0].casefold())
        except OSError:
            entries = []
    return [path for entry in entries for path in _in_any_case(folder / entry, parts[1:])]
