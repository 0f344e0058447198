"""The resolution function that an earlier run found."""

import json
import re
from pathlib import Path

from knolls_models.errors import InputError
from knolls_models.settings import Section
from knolls_models.text import read_text

_RESULT_VERSION = 1


def earlier_resolution(reference: str, folder: Path) -> Section:
    """From the results of an earlier run: FOLDER or FILE, with :N behind it for the Nth of several fits."""
    numbered = None if (folder / reference).exists() else re.fullmatch(r"(.+):([1-9]\d{0,8})", reference)
    path = folder / (numbered[1] if numbered else reference)
    path = path / "result.json" if path.is_dir() else path
    text = read_text(path)
    try:
        document = json.loads(text)
        version, fits = document["version"], document["fits"]
        chosen = fits[int(numbered[2]) - 1 :][:1] if numbered else fits
        if version == _RESULT_VERSION and len(chosen) == 1 and chosen[0]["converged"]:
            found = {key: [term["value"] for term in chosen[0][key]] for key in ("fwhm", "shifts")}
            return Section({**found, "intensities": chosen[0]["gaussian_intensities"]}, path)
    except (ValueError, TypeError, KeyError, RecursionError):
        remedy = "Fit the reference spectrum first, and name the folder of its results."
        raise InputError.at(path, None, f"this is not a result of knolls pals. {remedy}") from None
    if version != _RESULT_VERSION:
        raise InputError.at(path, None, f"it has format {version}, of a newer knolls. Upgrade knolls.")
    if len(chosen) == 1:
        raise InputError.at(path, None, "that fit has not converged. Take the resolution from one that has.")
    raise InputError.at(path, None, f"it holds {len(fits)} fits. Choose one by its number, as in {path}:1.")
