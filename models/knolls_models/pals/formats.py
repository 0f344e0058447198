"""Reading whole files of spectra, in any of the formats that are known."""

import os
from pathlib import Path

import numpy as np

from knolls_models.errors import InputError
from knolls_models.pals.inputs import holds_settings, is_toml, pair_up
from knolls_models.pals.spectrum import Spectrum
from knolls_models.pals.stored import find_spectra, first_in_own_format


def read_spectra(path: str | os.PathLike[str]) -> list[Spectrum]:
    """The spectra in a file, whose format is recognised by its content; of a control file, those it names."""
    if holds_settings(Path(path)):
        return [pair.stored.read() for pair in pair_up([Path(path)], [])]
    return [stored.read() for stored in find_spectra(Path(path))]


def sniff(path: str | os.PathLike[str]) -> list[Spectrum] | None:
    """The spectra of a file in a format of lifetime spectra; None for a table or anything else."""
    path = Path(path)
    if holds_settings(path):
        return None if is_toml(path) else read_spectra(path)
    first = first_in_own_format(path)
    if first is None:
        return None
    if first.kind == "titled":
        # Rows under a title could be anything. Those of a spectrum run on smoothly from one to the next.
        try:
            counts = first.read().counts
        except InputError:
            return None
        if len(counts) < 100 or not (counts >= 0).all() or (counts % 1).any():
            return None
        roots = np.sqrt(counts)
        if not np.abs(np.diff(roots)).mean() < 0.5 * np.abs(roots - roots.mean()).mean():
            return None
    return read_spectra(path)
