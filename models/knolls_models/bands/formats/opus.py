"""Bruker OPUS files, through brukeropus."""

from pathlib import Path

import numpy as np

from knolls_models.bands.spectrum import Spectrum
from knolls_models.errors import InputError

MAGIC = b"\n\n\xfe\xfe"

# The kinds of block that are spectra, the most finished first. OPUS stores transmittance as a fraction.
_BLOCKS = {
    **dict.fromkeys(("a", "atr", "km", "logr"), "absorbance"),
    **dict.fromkeys(("t", "r"), "transmittance"),
    **dict.fromkeys(("ra", "e", "pas", "pw"), "intensity"),
    "aria": "absorbance",
    "arit": "transmittance",
    **dict.fromkeys(("sm", "rf"), "intensity"),
}


def read(path: Path) -> list[Spectrum]:
    """The file's result spectrum, or each of a series; a single-channel spectrum if it has no other."""
    from brukeropus import read_opus

    try:
        opus = read_opus(path)
    except Exception as error:  # The library raises whatever its parsing runs into.
        cause = f"this OPUS file is damaged or cut short ({type(error).__name__})."
        raise InputError.at(path, None, f"{cause} Copy it again, or export it as JCAMP-DX.") from None
    keys = opus.all_data_keys
    key = next((key for key in _BLOCKS if key in keys), None)
    if key is None:
        cause = f"this OPUS file holds no spectrum (its blocks: {', '.join(keys) or 'none'})."
        raise InputError.at(path, None, f"{cause} Calculate one in OPUS, or copy the file again.")
    block = getattr(opus, key)
    rows = np.atleast_2d(block.y)
    if rows.shape[1] != len(block.x):
        raise InputError.at(path, None, "this OPUS file is cut short. Copy it again.")
    details = {
        "format": "Bruker OPUS",
        "x units": {"WN": "1/cm", "MI": "micrometres"}.get(unit := getattr(block, "dxu", ""), unit),
        "y units": block.label,
        "other blocks": ", ".join(other for other in keys if other != key) or "none",
    }
    labels = [path.name] if len(rows) == 1 else [f"{path.name} #{k + 1}" for k in range(len(rows))]
    return [
        Spectrum(block.x, y, _BLOCKS[key], label, details=details)
        for y, label in zip(rows, labels, strict=True)
    ]
