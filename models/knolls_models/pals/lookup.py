"""The spectra that a data set names: its file is found beside the control file, and its label in that."""

import warnings
from collections.abc import Iterable
from pathlib import Path

from knolls_models.errors import InputError, InputWarning
from knolls_models.pals.control import DataSet
from knolls_models.pals.counts import Layout
from knolls_models.pals.stored import Stored, find_spectra
from knolls_models.paths import find_input
from knolls_models.settings import suggestion

_OTHER_SPECTRA = "Or name the spectrum's file with --spectrum."


class Shelf:
    """The spectra of the file that was last looked into, since data sets name the same one in turn."""

    def __init__(self) -> None:
        self._key: tuple[Path, Layout] | None = None
        self._spectra: dict[str, Stored] = {}

    def spectra(self, path: Path, layout: Layout) -> dict[str, Stored]:
        if self._key != (path, layout):
            self._key, self._spectra = (path, layout), {}
            for stored in find_spectra(path, layout):
                self._spectra.setdefault(_folded(stored.label), stored)
        return self._spectra


def _folded(label: str) -> str:
    return " ".join(label.casefold().split())


def own_spectra(data: DataSet, control: Path, shelf: Shelf) -> Iterable[Stored]:
    if data.inside and not data.every:
        return [data.inside]
    try:
        path = find_input(data.file, control, data.line)
    except InputError as error:
        if data.inside is None:
            return [Stored("unreadable", data.label or data.file, data.file, f"{error} {_OTHER_SPECTRA}")]
        warnings.warn(f"{error} Only the spectrum in the control file is fitted.", InputWarning, stacklevel=2)
        return [data.inside]
    if data.every:
        return find_spectra(path, data.layout)

    spectra, label = shelf.spectra(path, data.layout), _folded(data.label)
    if found := spectra.get(label) or next(
        (s for title, s in spectra.items() if title.startswith(label)), None
    ):
        return [found]
    first = next(iter(spectra.values()))
    if len(spectra) == 1 and first.kind != "titled":  # An instrument's file has no label to match.
        return [first]
    hint = suggestion(data.label, [stored.label for stored in spectra.values()], "titles")
    cause = f'no spectrum in {path} has the label "{data.label}". {hint} {_OTHER_SPECTRA}'
    return [Stored("unreadable", data.label, str(path), str(InputError.at(control, data.line + 1, cause)))]
