"""Which spectrum is fitted under which settings, from control files, TOML files and files of spectra."""

import glob
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from knolls_models.errors import InputError
from knolls_models.pals.blocks import is_control
from knolls_models.pals.control import DataSet, read_data_sets
from knolls_models.pals.counts import Layout
from knolls_models.pals.keywords import KEYS, apply_keys
from knolls_models.pals.lookup import Shelf, own_spectra
from knolls_models.pals.settings import Settings
from knolls_models.pals.stored import Stored, find_spectra
from knolls_models.paths import find_input
from knolls_models.settings import Section
from knolls_models.text import read_text


class Pair(NamedTuple):
    stored: Stored
    settings: Settings


def is_toml(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def holds_settings(path: Path) -> bool:
    """Whether this is a TOML or a control file, and not a spectrum's."""
    if is_toml(path) or path.suffix.lower() in (".pfc", ".rfc"):
        return True
    try:
        with path.open("rb") as stream:
            return is_control(stream.read(1024).replace(b"\0", b"").decode("ascii", "ignore"))
    except OSError:
        return False


def read_toml_settings(path: Path) -> tuple[Settings, Section]:
    top = Section.read(path).only(*KEYS, "spectra", "simulation")
    return apply_keys(Settings(), top), top


def pair_up(
    controls: Sequence[Path], spectra: Sequence[Path], changes: Section | None = None
) -> Iterator[Pair]:
    """The spectra that the control files name, or else `spectra` under each of their distinct settings.

    `changes` overrule the files. Whatever spoils only some of the fits gives a pair that says so.
    """
    changes = Section({}, Path()) if changes is None else changes
    if not controls:
        yield from _under(apply_keys(Settings(), changes), spectra, None)
    seen: set[Settings] = set()
    shelf = Shelf()
    for path in controls:
        if is_toml(path):
            settings, top = read_toml_settings(path)
            yield from _under(apply_keys(settings, changes), spectra or _listed(top), None)
            continue
        for data in _data_sets(path):
            if isinstance(data, InputError):
                yield Pair(Stored("unreadable", path.name, str(path), str(data)), Settings())
                continue
            settings = apply_keys(data.settings, changes) if changes.values else data.settings
            if not spectra:
                yield from (Pair(stored, settings) for stored in own_spectra(data, path, shelf))
            elif settings not in seen:
                seen.add(settings)
                yield from _under(settings, spectra, data.layout._replace(exact=False))


def _under(settings: Settings, paths: Iterable[Path], layout: Layout | None) -> Iterator[Pair]:
    for path in paths:
        if path.suffix.lower() in (".pfc", ".rfc"):
            yield from (Pair(stored, settings) for stored, _ in pair_up([path], []))
        else:
            yield from (Pair(stored, settings) for stored in find_spectra(path, layout))


def _listed(top: Section) -> list[Path]:
    if "spectra" not in top:
        raise InputError.at(
            top.source, None, 'no spectra are named. Add spectra = ["FILE"], or give them behind it.'
        )
    paths: list[Path] = []
    for name in top.texts("spectra"):
        matches = sorted(glob.glob(name, root_dir=top.source.parent))
        paths += [top.source.parent / match for match in matches] or [find_input(name, top.source)]
    return paths


def _data_sets(path: Path) -> Iterator[DataSet | InputError]:
    try:
        text = read_text(path)
    except InputError as error:
        return iter([error])
    if is_control(text):
        return read_data_sets(text, path)
    remedy = "Begin it with POSITRONFIT DATA BLOCK or RESOLUTIONFIT DATA BLOCK."
    return iter([InputError.at(path, 1, f"this is not a control file. {remedy}")])
