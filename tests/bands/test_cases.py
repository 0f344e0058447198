"""The reference decks and real spectra."""

import re

import numpy as np
import pytest
from pytest import approx

from knolls_models.bands import BandModel, fit, read

pytestmark = pytest.mark.filterwarnings("ignore::knolls_models.errors.InputWarning")


@pytest.mark.parametrize(
    ("deck", "fs", "centres"),
    [
        ("x-product", 1.7476e-5, [970.000, 955.000, 939.998, 920.002]),
        ("x-sum", 1.3463e-5, [970.010, 954.997, 939.973, 920.002]),
        ("xi-product", 1.7476e-5, [970.000, 955.000, 939.998, 920.002]),
        ("xii-product", 1.3839e-5, [970.000, 954.998, 939.994, 920.005]),
        ("xii-sum", 1.3960e-5, [970.010, 954.998, 939.993, 919.995]),
    ],
)
def test_decks(cases, fits, deck, fs, centres):
    (entry,) = fits(cases / "bands" / f"{deck}.deck")
    assert entry["fs"] == approx(fs, rel=1e-4)
    assert [band["centre"]["value"] for band in entry["bands"]] == approx(centres, abs=0.001)


def test_jcamp_files_agree_with_their_headers(cases):
    paths = sorted((cases / "bands" / "jcamp").iterdir())
    assert len(paths) > 20
    for path in paths:
        text, spectra = path.read_text("latin-1"), read(path)
        points, first = (re.findall(rf"(?i)##{label} *= *(\S+)", text) for label in ("NPOINTS", "FIRSTY"))
        assert [len(s.y) for s in spectra] == list(map(int, points)), path
        assert all(s.units for s in spectra), path
        if path.name not in ("blckpac1.jdx", "isopropanol_ASDF.jdx"):  # Their FIRSTY is wrong.
            assert [s.y[0] for s in spectra] == approx(list(map(float, first)), rel=0.005), path


def test_five_encodings_agree(cases):
    first, *others = (read(cases / "bands" / "jcamp" / f"o0{k}.jdx")[0] for k in range(1, 6))
    assert all(np.array_equal(s.x, first.x) and np.array_equal(s.y, first.y) for s in others)


def test_exports(cases):
    names = "peach_juice.0", "peach_juice.dpt", "glass.CSV", "LS4.txt"
    opus, text, glass, raman = (read(cases / "bands" / "exports" / name)[0] for name in names)
    assert np.abs(opus.y - text.y).max() < 6e-6 and np.abs(opus.x - text.x).max() < 1e-3
    assert [(len(s.x), s.units) for s in (opus, text, glass, raman)] == [
        (1816, "transmittance"),
        (1816, "transmittance"),
        (3942, "absorbance"),
        (3988, "intensity"),
    ]


@pytest.mark.parametrize(
    ("name", "limits", "centres", "within"),
    [
        ("exports/glass.CSV", "1350:1600", [1428, 1517], 3),
        ("jcamp/SBO.jdx", "1700:1800", [1744], 1),
        ("jcamp/isopropanol_ASDF.jdx", "1050:1200", [1107, 1129, 1160], 3),
    ],
)
def test_real_bands_without_start_values(cases, fits, name, limits, centres, within):
    (entry,) = fits(cases / "bands" / name, "--range", limits, "--bands", len(centres))
    assert [band["centre"]["value"] for band in entry["bands"]] == approx(centres, abs=within)


def test_a_lone_band_in_a_crowded_range_does_not_vanish(cases):
    (spectrum,) = read(cases / "bands" / "exports" / "peach_juice.0")
    (band,) = fit(spectrum, BandModel(count=1, ranges=[(1500, 1800)])).bands
    assert "vanished" not in band.flags
