"""Spectra in tables, their units, and model files."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from knolls_models.bands import Band, BandModel, Parameter, Slit, fit, read, read_model
from knolls_models.bands.modelfile import model_text
from knolls_models.errors import InputError, InputWarning

BANDS = [(1480, 0.6, 18, 0.4), (1540, 0.3, 12, 0.6)]


@pytest.fixture
def saved(tmp_path):
    def save(header, *columns, separator=","):
        np.savetxt(
            tmp_path / "s.csv", np.column_stack(columns), "%.6f", separator, header=header, comments=""
        )
        return tmp_path / "s.csv"

    return save


@pytest.mark.parametrize(
    ("header", "factor", "units"),
    [
        ("cm-1,%T", 100, "percent"),
        ("Wavenumber,Transmittance", 100, "percent"),
        ("Wavenumber,Transmittance", 1, "transmittance"),
        ("x,Abs", 1, "absorbance"),
        ("Raman shift,y", 1, "intensity"),
        ("YUNITS,ABSORBANCE\nNPOINTS,201\nXYDATA", 1, "absorbance"),
    ],
)
def test_units_that_are_named(saved, simulated, header, factor, units):
    spectrum = simulated(BANDS, units="transmittance")
    (found,) = read(saved(header, spectrum.x, factor * spectrum.y))
    assert found.units == units
    assert found.y == approx(factor * spectrum.y, abs=1e-6)


@pytest.mark.parametrize(
    ("scale", "factor", "units"),
    [
        ("transmittance", 1, "transmittance"),
        ("transmittance", 100, "percent"),
        ("absorbance", 1, "absorbance"),
        ("absorbance", 5000, "intensity"),
    ],
)
def test_units_that_the_values_show(saved, simulated, scale, factor, units):
    spectrum = simulated(BANDS, units=scale)
    with pytest.warns(InputWarning, match=f"look like {units}"):
        assert read(saved("", spectrum.x[::-1], factor * spectrum.y[::-1]))[0].units == units


def test_units_in_doubt_are_asked_for(saved):
    x = np.arange(1400.0, 1600)
    path = saved("", x, 0.5 + 0.2 * np.sin(x / 5))
    with pytest.raises(InputError, match="Give --units"):
        fit(read(path)[0])
    assert read(path, units="absorbance")[0].units == "absorbance"


def test_each_column_is_a_spectrum_and_uncertainties_are_not(saved, simulated):
    spectrum = simulated(BANDS)
    path = saved(
        "cm-1;abs 1;abs 2;error", spectrum.x, spectrum.y, 2 * spectrum.y, 0 * spectrum.y + 1, separator=";"
    )
    with pytest.warns(InputWarning, match="not read as spectra: error"):
        assert [s.label for s in read(path)] == ["s.csv: abs 1", "s.csv: abs 2"]
    (chosen,) = read(path, y=3, sigma="error")
    assert chosen.y == approx(2 * spectrum.y, abs=1e-6)
    assert set(chosen.sigma) == {1}


def test_a_damaged_opus_file(tmp_path):
    (tmp_path / "s.0").write_bytes(b"\n\n\xfe\xfe" + bytes(40))
    with pytest.raises(InputError, match=r"s\.0: this OPUS file"):
        read(tmp_path / "s.0")


POSITIVE = st.floats(1e-30, 1e30)
PARAMETERS = (
    st.none()
    | POSITIVE
    | st.builds(Parameter, POSITIVE, fixed=st.booleans())
    | st.builds(Parameter, POSITIVE, st.just(-np.inf), st.just(2e30))
)
NAMES = st.from_regex(r"[a-zé]\w{0,4}", fullmatch=True)
INTERVALS = st.lists(st.tuples(POSITIVE, POSITIVE | st.just(np.inf)), max_size=2)


@given(
    model=st.builds(
        BandModel,
        bands=st.lists(st.builds(Band, PARAMETERS, PARAMETERS, PARAMETERS, name=NAMES), max_size=3),
        every=st.builds(Band, fwhm=PARAMETERS, profile=st.sampled_from([None, "voigt"])),
        baseline=st.sampled_from(["auto", "wings", 0, 3]),
        coefficients=st.lists(PARAMETERS.filter(bool), max_size=2),
        ranges=INTERVALS,
        masks=INTERVALS,
        slit=st.sampled_from([None, Slit(width=2.0)]),
        robust=st.sampled_from([None, "dls", {"method": "lts", "keep": 0.75}]),
    )
)
def test_a_model_file_reads_back(tmp_path, model):
    (tmp_path / "m.toml").write_text(model_text(model), encoding="utf-8")
    found = read_model(tmp_path / "m.toml")
    assert replace(found, same=(), constraints=(), area_ratios=()) == model


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[[bands]]\ncentre = 1\nfwmh = 2", "line 3.*fwhm"),
        ("[[bands]]\ncentre = { value = 5, max = 4 }", "line 2.*min <= value <= max"),
        ("version = 2", "version"),
    ],
)
def test_faults_in_a_model_file(tmp_path, text, words):
    (tmp_path / "m.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        read_model(tmp_path / "m.toml")
